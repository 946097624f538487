package remote

import (
	"context"
	"io"
	"net/url"
)

// A Route posts a JSON form to one route of a server and returns the reply's body.
type Route func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error)

// A Server holds the two routes that import and export use.
type Server struct{ Read, Write Route }

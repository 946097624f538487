package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	readRoute  = "v1/read"
	writeRoute = "v1/write"
)

// post sends a form to a route and prints the reply.
func (f *treeFlags) post(c *cobra.Command, route string, parameters url.Values, form []byte) error {
	base, err := client.ParseAddress(f.server)
	if err != nil {
		return err
	}
	base.RawQuery = parameters.Encode()
	request, err := http.NewRequestWithContext(c.Context(), http.MethodPost, base.JoinPath(route).String(), bytes.NewReader(form))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil && route == writeRoute && !unreachable(err) {
		return fmt.Errorf("%w: %w", client.ErrUnknownOutcome, err)
	} else if err != nil {
		return withHint(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "application/json" {
		return wire.ErrorOfResponse(response)
	}
	_, err = io.Copy(c.OutOrStdout(), response.Body)
	return err
}

func unreachable(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

func withHint(err error) error {
	if unreachable(err) {
		return fmt.Errorf("%w; is a server running, with this as its --listen?", err)
	}
	return err
}

package main

import (
	"bytes"
	"context"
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
	reply, err := f.call(c.Context(), route, parameters, form)
	if err != nil {
		return err
	}
	defer reply.Close()
	_, err = io.Copy(c.OutOrStdout(), reply)
	return err
}

// call sends a form to a route and returns the body of the reply.
func (f *treeFlags) call(ctx context.Context, route string, parameters url.Values, form []byte) (io.ReadCloser, error) {
	base, err := client.ParseAddress(f.server)
	if err != nil {
		return nil, err
	}
	base.RawQuery = parameters.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath(route).String(), bytes.NewReader(form))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil && route == writeRoute && !unreachable(err) {
		return nil, fmt.Errorf("%w: %w", client.ErrUnknownOutcome, err)
	} else if err != nil {
		return nil, withHint(err)
	}
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "application/json" {
		defer response.Body.Close()
		return nil, wire.ErrorOfResponse(response)
	}
	return response.Body, nil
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

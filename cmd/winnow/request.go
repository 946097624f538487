package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	readRoute    = "v1/read"
	writeRoute   = "v1/write"
	explainRoute = "v1/explorer/explain"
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
	response, err := f.do(ctx, http.MethodPost, route, parameters, bytes.NewReader(form))
	if err != nil {
		return nil, err
	}
	if response.Header.Get("Content-Type") != "application/json" {
		defer response.Body.Close()
		return nil, wire.ErrorOfResponse(response)
	}
	return response.Body, nil
}

func unreachable(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

func untrusted(err error) bool {
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	return unverified
}

// withHint adds advice to the errors that a wrong flag commonly causes.
func withHint(err error) error {
	switch {
	case unreachable(err):
		return fmt.Errorf("%w; is a server running, with this as its --listen?", err)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w; the server has hung up, as it does at an address that speaks the text protocol; is this its --listen?", err)
	case untrusted(err):
		return fmt.Errorf("%w; name the certificate to trust with --ca", err)
	case errors.Is(err, wire.Unauthorized):
		return fmt.Errorf("%w; give a token with --token or WINNOW_TOKEN", err)
	}
	return err
}

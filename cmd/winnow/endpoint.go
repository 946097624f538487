package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/sync/wire"
)

// An endpoint is how a command reaches a running server.
type endpoint struct {
	server, givenToken, authority string
	http                          *http.Client
	current                       int // of the addresses in server
}

func (e *endpoint) declare(c *cobra.Command, address, usage string) {
	c.Flags().StringVar(&e.server, "server", address, usage)
	c.Flags().StringVar(&e.givenToken, "token", "", "the token to show; WINNOW_TOKEN keeps it out of the list of processes")
	c.Flags().StringVar(&e.authority, "ca", "", "a PEM file of the certificates to trust, instead of the system's")
}

func (e *endpoint) declareHTTP(c *cobra.Command) {
	e.declare(c, defaultHTTPAddress, "the server's HTTP address, or several joined by commas")
}

func (e *endpoint) token() string { return bareToken(e.givenToken) }

// bareToken removes what comes along when a token is copied from a header, or read from a
// file that has a byte-order mark.
func bareToken(token string) string {
	token = strings.TrimPrefix(token, "\ufeff")
	return strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(token), "Bearer "))
}

func (e *endpoint) tls() (*tls.Config, error) {
	// The token would go out in the clear, although the user expects TLS.
	if scheme, _, _ := strings.Cut(strings.ToLower(e.server), "://"); e.authority != "" && scheme != "https" && scheme != "wss" && scheme != "tls" {
		return nil, errors.New("--ca is for TLS; start --server with https://, or a text address with tls://")
	}
	return e.trust()
}

// trust is tls for any address.
func (e *endpoint) trust() (*tls.Config, error) {
	config := new(tls.Config)
	if e.authority == "" {
		return config, nil
	}
	pem, err := os.ReadFile(e.authority)
	config.RootCAs = x509.NewCertPool()
	if err == nil && !config.RootCAs.AppendCertsFromPEM(pem) {
		err = fmt.Errorf("%s holds no certificate in PEM form", e.authority)
	}
	return config, err
}

// do makes a request, and returns the response if that is a success. It goes on to the
// next address only from one that cannot be reached, which has taken none of the body.
func (e *endpoint) do(ctx context.Context, method, route string, parameters url.Values, body io.Reader) (response *http.Response, err error) {
	var bases []*url.URL
	for address := range strings.SplitSeq(e.server, ",") {
		base, err := client.ParseAddress(address)
		if err != nil {
			return nil, err
		}
		bases = append(bases, base)
	}
	for range bases {
		response, err = e.doAt(ctx, bases[e.current], method, route, parameters, body)
		if !unreachable(err) {
			break
		}
		e.current = (e.current + 1) % len(bases)
	}
	return response, err
}

func (e *endpoint) doAt(ctx context.Context, base *url.URL, method, route string, parameters url.Values, body io.Reader) (_ *http.Response, err error) {
	if e.http == nil {
		transport := http.DefaultTransport.(*http.Transport).Clone()
		transport.TLSClientConfig, err = e.tls()
		if err != nil {
			return nil, err
		}
		e.http = &http.Client{Transport: transport}
	}
	base.RawQuery = parameters.Encode()
	var connected atomic.Bool // until then, nothing can have been sent
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request, err := http.NewRequestWithContext(ctx, method, base.JoinPath(route).String(), body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if e.token() != "" {
		request.Header.Set("Authorization", "Bearer "+e.token())
	}
	response, err := e.http.Do(request)
	if err != nil && route == writeRoute && connected.Load() {
		return nil, fmt.Errorf("%w: %w", client.ErrUnknownOutcome, withHint(err))
	} else if err != nil {
		return nil, withHint(err)
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, withHint(wire.ErrorOfResponse(response))
	}
	return response, nil
}

func (e *endpoint) dial(ctx context.Context) (*client.Client, error) {
	config, err := e.tls()
	if err != nil {
		return nil, err
	}
	c, err := client.Dial(ctx, e.server, client.WithTLS(config), client.WithToken(func(context.Context) (string, error) { return e.token(), nil }))
	return c, withHint(err)
}

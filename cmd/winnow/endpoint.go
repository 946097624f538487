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

// An endpoint holds the flags with which a command reaches a running server, and makes the
// requests.
type endpoint struct {
	server     string // addresses, joined by commas
	givenToken string
	caFile     string

	http    *http.Client // created by the first request
	current int          // the index of the address to try first
}

func (e *endpoint) declare(c *cobra.Command, address, usage string) {
	c.Flags().StringVar(&e.server, "server", address, usage)
	c.Flags().StringVar(&e.givenToken, "token", "", "the token to show; WINNOW_TOKEN keeps it out of the list of processes")
	c.Flags().StringVar(&e.caFile, "ca", "", "a PEM file of the certificates to trust, instead of the system's")
}

func (e *endpoint) declareHTTP(c *cobra.Command) {
	e.declare(c, defaultHTTPAddress, "the server's HTTP address, or several joined by commas")
}

func (e *endpoint) token() string { return bareToken(e.givenToken) }

// bareToken removes the "Bearer " of a token that was copied from a header, and the byte-order
// mark and spaces of a token that was read from a file.
func bareToken(token string) string {
	token = strings.TrimPrefix(token, "\ufeff")
	return strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(token), "Bearer "))
}

// tlsConfig returns the TLS settings for --server. It refuses --ca for an address without TLS,
// because the token would be sent in the clear although the user expects TLS.
func (e *endpoint) tlsConfig() (*tls.Config, error) {
	scheme, _, _ := strings.Cut(strings.ToLower(e.server), "://")
	secure := scheme == "https" || scheme == "wss" || scheme == "tls"
	if e.caFile != "" && !secure {
		return nil, errors.New("--ca is for TLS; start --server with https://, or a text address with tls://")
	}
	return loadCA(e.caFile)
}

// loadCA returns TLS settings that trust the certificates in a PEM file, or the system's
// certificates if the name is empty.
func loadCA(file string) (*tls.Config, error) {
	if file == "" {
		return new(tls.Config), nil
	}
	pem, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", file)
	}
	return &tls.Config{RootCAs: roots}, nil
}

// do makes a request, and returns the response if its status is 200. It tries the next address
// only if it cannot connect, because then none of the body has been consumed.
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
		transport.TLSClientConfig, err = e.tlsConfig()
		if err != nil {
			return nil, err
		}
		e.http = &http.Client{Transport: transport}
	}
	base.RawQuery = parameters.Encode()
	var connected atomic.Bool // Nothing can have been sent until this is set.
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
	}
	if err != nil {
		return nil, withHint(err)
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, withHint(wire.ErrorOfResponse(response))
	}
	return response, nil
}

func (e *endpoint) dial(ctx context.Context) (*client.Client, error) {
	config, err := e.tlsConfig()
	if err != nil {
		return nil, err
	}
	token := func(context.Context) (string, error) { return e.token(), nil }
	c, err := client.Dial(ctx, e.server, client.WithTLS(config), client.WithToken(token))
	return c, withHint(err)
}

package integration_test

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestFormsOfAddress(t *testing.T) {
	s := newTestServer(t, server.Config{})
	s.write(`{"a":7}`)
	host := *s.address.Load()
	for _, address := range []string{host, "http://" + host, "http://" + host + "/", "ws://" + host + "/v1/sync"} {
		ctx, cancel := context.WithCancel(s.ctx)
		c, err := client.Dial(ctx, address)
		cancel() // This must not affect the client.
		must(t, err)
		equal(t, read[int](testClient{Client: c, testServer: s}, client.At("a")).Value, 7)
		must(t, c.Close())
	}
}

func TestDialNamesWhatIsWrong(t *testing.T) {
	s := newTestServer(t, server.Config{})
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	for address, mention := range map[string]string{
		"":                           "host:port",
		"ftp://" + *s.address.Load(): "host:port",
		"%":                          "not a server's address",
		other.URL:                    "not that of a Winnow server",
		*s.address.Load() + "/app":   `no route "/app/v1/sync"`,
	} {
		if _, err := client.Dial(s.ctx, address); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%q: got %v, want %q", address, err, mention)
		}
	}
	must(t, s.server.Close())
	_, err := client.Dial(s.ctx, *s.address.Load())
	expectError(t, err, wire.Unavailable, "stopping")
}

func TestDialEndsWithItsContext(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	dialled := inBackground(func() error {
		_, err := client.Dial(ctx, silent.Addr().String())
		return err
	})
	conn, err := silent.Accept()
	must(t, err)
	defer conn.Close()
	cancel()
	expectError(t, dialled(), context.Canceled, silent.Addr().String())
}

func TestCloseEndsEverything(t *testing.T) {
	tc := newTestClient(t)
	w := tc.watchJSON(`{"a":1}`)
	tc.takeTraffic()
	tc.stall()
	written := inBackground(func() error { return tc.increment(tc.ctx) })
	tc.awaitRequest()
	must(t, tc.Close())

	err := written()
	expectError(t, err, client.ErrClosed, "")
	expectError(t, err, client.ErrUnknownOutcome, "")
	for update, err := range w.Updates(tc.ctx) {
		t.Errorf("got %v and %v after Close", update, err)
	}
	_, err = client.Read[int](tc.ctx, tc.Client, client.At("a"), client.NotBefore(0))
	expectError(t, err, client.ErrClosed, "")
	_, err = client.Watch[int](tc.ctx, tc.Client, client.At("a"))
	expectError(t, err, client.ErrClosed, "")
	equal(t, tc.increment(tc.ctx), client.ErrClosed)
}

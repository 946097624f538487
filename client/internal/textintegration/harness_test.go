package textintegration_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// future is a dateline that no test reaches, so a request with it waits for ever.
const future = "123456.ffffff"

// newServer runs a predictable server on a new folder until the test ends.
func newServer(t *testing.T) (address string) {
	t.Helper()
	s, err := server.Open(server.Config{Data: t.TempDir(), Predictable: true, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	served := make(chan error)
	go func() { served <- s.ServeText(l) }()
	t.Cleanup(func() {
		must(t, s.Close())
		must(t, <-served)
	})
	return l.Addr().String()
}

// A testConn is a connection whose methods fail the test on errors.
type testConn struct {
	*text.Conn
	t   *testing.T
	ctx context.Context
}

func dial(t *testing.T, address string) testConn {
	t.Helper()
	// The limit only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	c, err := text.Dial(ctx, address)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return testConn{c, t, ctx}
}

func newTestConn(t *testing.T) testConn { return dial(t, newServer(t)) }

func (tc testConn) do(request string, args ...any) text.Reply {
	tc.t.Helper()
	reply, err := tc.Do(tc.ctx, request, args...)
	must(tc.t, err)
	return reply
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

// expectError checks that err matches want, and that its message contains mention.
func expectError(t *testing.T, err, want error, mention string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), mention) {
		t.Errorf("got the error %v, want %q with %q", err, want, mention)
	}
}

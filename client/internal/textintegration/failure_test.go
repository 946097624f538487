package textintegration_test

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client/text"
)

// awaitRequest returns once the server has read, on another connection, a request
// that contains word.
func (tc testConn) awaitRequest(word string) {
	tc.t.Helper()
	for !strings.Contains(tc.do(`status (conn)`).Data.String(), word) { //nolint:revive // Each round trip is the wait.
	}
}

// scriptedServer answers the first line with some text, and hangs up.
func scriptedServer(t *testing.T, answer string) (address string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		_, _ = bufio.NewReader(conn).ReadString('\n')
		_, _ = io.WriteString(conn, answer)
	}()
	return l.Addr().String()
}

func TestCancellingLeavesTheConnectionUsable(t *testing.T) {
	for request, unknown := range map[string]bool{
		`read dateline=? (name="stuck")`: false, `read dateline=? ID = "mine" (name="stuck")`: false, `WRITE dateline=? (name="stuck")`: true,
	} {
		address := newServer(t)
		tc := dial(t, address)
		ctx, cancel := context.WithCancel(tc.ctx)
		stuck := tc.Send(ctx, request, future)
		dial(t, address).awaitRequest("stuck")
		behind := tc.Send(tc.ctx, `sync ()`)
		cancel()
		_, err := stuck.Wait()
		expectError(t, err, context.Canceled, "")
		equal(t, errors.Is(err, text.ErrUnknownOutcome), unknown)
		reply, err := behind.Wait()
		must(t, err)
		equal(t, reply.Data.Text(), "0")

		_, err = tc.Do(ctx, `write ()`)
		equal(t, err, context.Canceled)
		equal(t, tc.do(`sync ()`).Data.Text(), "0")
	}
}

func TestCloseFailsTheCallsInFlight(t *testing.T) {
	address := newServer(t)
	tc := dial(t, address)
	read := tc.Send(tc.ctx, `read dateline=? ()`, future)
	write := tc.Send(tc.ctx, `write (name="behind")`)
	dial(t, address).awaitRequest("behind")
	must(t, tc.Close())
	_, err := read.Wait()
	equal(t, err, text.ErrClosed)
	_, err = write.Wait()
	expectError(t, err, text.ErrUnknownOutcome, "closed")
	_, err = tc.Do(tc.ctx, `write ()`)
	equal(t, err, text.ErrClosed)
}

func TestABrokenConnectionLeavesAWriteUnknown(t *testing.T) {
	for answer, mention := range map[string]string{
		"": "hung up", "ok (0000": "hung up", "HTTP/1.1 400 Bad Request\r\n": "text address",
	} {
		tc := dial(t, scriptedServer(t, answer))
		_, err := tc.Do(tc.ctx, `write ()`)
		expectError(t, err, text.ErrClosed, mention)
		expectError(t, err, text.ErrUnknownOutcome, mention)

		_, err = tc.Do(tc.ctx, `write ()`)
		expectError(t, err, text.ErrClosed, mention)
		equal(t, errors.Is(err, text.ErrUnknownOutcome), false)
	}
}

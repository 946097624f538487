package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sync/atomic"

	"github.com/winnow-sync/winnow/client/text"
)

// session runs a [session] on a new connection to the server.
func (e *endpoint) session(ctx context.Context, in io.Reader, out io.Writer) error {
	config, err := e.tlsConfig()
	if err != nil {
		return err
	}
	conn, err := text.Connect(ctx, e.server, text.WithTLS(config), text.WithToken(e.token()))
	switch {
	case unreachable(err):
		return fmt.Errorf("%w; is a server running, with this as its --text-listen?", err)
	case errors.Is(err, io.EOF):
		return err // The hint for this error is about HTTP addresses.
	case err != nil:
		return withHint(err)
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	return relay(conn, in, out)
}

// relay copies requests to conn and replies to out. It counts both, because a server that stops
// or dies closes the connection just as one does that has answered everything.
func relay(conn text.Stream, in io.Reader, out io.Writer) error {
	requests := &requestCounter{from: in}
	replies := &replyCounter{to: out}
	go func() {
		_, _ = io.Copy(conn, requests) // The counters record any failure.
		_ = conn.CloseWrite()
	}()
	_, err := io.Copy(replies, conn)
	inputErr := requests.err.Load()
	switch {
	case replies.err != nil:
		return replies.err
	case inputErr != nil && !errors.Is(*inputErr, io.EOF):
		return *inputErr
	case err != nil || inputErr == nil || replies.count < requests.count:
		return fmt.Errorf("the connection ended after %d replies; a write without a reply may or may not have been committed", replies.count)
	}
	return nil
}

// A requestCounter counts the requests that are due a reply.
type requestCounter struct {
	from    io.Reader
	framer  text.Framer
	current []byte                // the start of the request being read
	count   int                   // Other goroutines may read this once err is set.
	err     atomic.Pointer[error] // the error that ended the input, usually io.EOF
}

var (
	comment = regexp.MustCompile(`(?s)\(:.*?:\)`)
	verb    = regexp.MustCompile(`^\s*\w`)
)

func (c *requestCounter) Read(b []byte) (int, error) {
	n, err := c.from.Read(b)
	for rest := b[:n]; len(rest) > 0; {
		length, ended := c.framer.Scan(rest)
		// A request that starts with a verb gets a reply, so the rest, which may be huge, is not kept.
		if !verb.Match(c.current) {
			c.current = append(c.current, rest[:length]...)
		}
		rest = rest[length:]
		if ended {
			c.endRequest()
		}
	}
	if err != nil {
		c.endRequest()
		c.err.Store(&err)
	}
	return n, err
}

// endRequest counts the current request, unless it has only comments and white space.
func (c *requestCounter) endRequest() {
	if verb.Match(c.current) || len(bytes.Trim(comment.ReplaceAll(c.current, nil), " \t\r\n\v\f\ufeff")) > 0 {
		c.count++
	}
	c.current = c.current[:0]
}

// A replyCounter counts replies, which are one line each.
type replyCounter struct {
	to      io.Writer
	started bool
	count   int
	err     error
}

func (c *replyCounter) Write(b []byte) (n int, _ error) {
	if !c.started && bytes.HasPrefix(b, []byte("HTTP/")) {
		c.err = errors.New("this address speaks HTTP; give --server or WINNOW_SHELL_SERVER the server's --text-listen, such as " + defaultTextAddress)
		return 0, c.err
	}
	c.started = true
	c.count += bytes.Count(b, []byte("\n"))
	n, c.err = c.to.Write(b)
	return n, c.err
}

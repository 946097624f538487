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

// session is one that has a connection of its own each time.
func (e *endpoint) session(ctx context.Context, in io.Reader, out io.Writer) error {
	config, err := e.tls()
	if err != nil {
		return err
	}
	conn, err := text.Connect(ctx, e.server, text.WithTLS(config), text.WithToken(e.token()))
	if unreachable(err) {
		return fmt.Errorf("%w; is a server running, with this as its --text-listen?", err)
	} else if errors.Is(err, io.EOF) {
		return err
	} else if err != nil {
		return withHint(err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	return relay(conn, in, out)
}

// relay counts what it passes on, because a server that stops or dies hangs up
// just like one that has answered everything.
func relay(conn text.Stream, in io.Reader, out io.Writer) error {
	requests, replies := &requestCounter{from: in}, &replyCounter{to: out}
	go func() {
		_, _ = io.Copy(conn, requests) // the counters tell what went wrong
		_ = conn.CloseWrite()
	}()
	_, err := io.Copy(replies, conn)
	end := requests.end.Load()
	switch {
	case replies.err != nil:
		return replies.err
	case end != nil && !errors.Is(*end, io.EOF):
		return *end
	case err != nil || end == nil || replies.count < requests.count:
		return fmt.Errorf("the connection ended after %d replies; a write without a reply may or may not have been committed", replies.count)
	}
	return nil
}

// A requestCounter counts the requests that are due a reply.
type requestCounter struct {
	from    io.Reader
	framer  text.Framer
	current []byte
	count   int // to be read once end is set
	end     atomic.Pointer[error]
}

var (
	comment = regexp.MustCompile(`(?s)\(:.*?:\)`)
	verb    = regexp.MustCompile(`^\s*\w`)
)

func (c *requestCounter) Read(b []byte) (int, error) {
	n, err := c.from.Read(b)
	for rest := b[:n]; len(rest) > 0; {
		length, ended := c.framer.Scan(rest)
		if !verb.Match(c.current) { // otherwise the rest, which may be huge, does not matter
			c.current = append(c.current, rest[:length]...)
		}
		rest = rest[length:]
		if ended {
			c.endRequest()
		}
	}
	if err != nil {
		c.endRequest()
		c.end.Store(&err)
	}
	return n, err
}

func (c *requestCounter) endRequest() {
	if verb.Match(c.current) || len(bytes.Trim(comment.ReplaceAll(c.current, nil), " \t\r\n\v\f\ufeff")) > 0 {
		c.count++
	}
	c.current = c.current[:0]
}

type replyCounter struct {
	to    io.Writer
	begun bool
	count int
	err   error
}

func (c *replyCounter) Write(b []byte) (n int, _ error) {
	if !c.begun && bytes.HasPrefix(b, []byte("HTTP/")) {
		c.err = errors.New("this address speaks HTTP; give --server or WINNOW_SHELL_SERVER the server's --text-listen, such as " + defaultTextAddress)
		return 0, c.err
	}
	c.begun = true
	c.count = c.count + bytes.Count(b, []byte("\n"))
	n, c.err = c.to.Write(b)
	return n, c.err
}

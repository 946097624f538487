package text

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
)

// A DialOption says how to connect.
type DialOption func(*dialOptions)

type dialOptions struct {
	tls   *tls.Config
	token string
}

// WithTLS configures the connection to an address that starts with tls://.
func WithTLS(config *tls.Config) DialOption { return func(d *dialOptions) { d.tls = config } }

// WithToken authenticates with an admin's token, for a server that checks tokens. An empty
// token has no effect.
func WithToken(token string) DialOption { return func(d *dialOptions) { d.token = token } }

// Stream is a connection whose sending half can be closed.
type Stream interface {
	net.Conn
	CloseWrite() error
}

// Connect is like [Dial], for a program that speaks the protocol itself.
func Connect(ctx context.Context, address string, options ...DialOption) (Stream, error) {
	var d dialOptions
	for _, option := range options {
		option(&d)
	}
	dial := new(net.Dialer).DialContext
	address, secure := strings.CutPrefix(address, "tls://")
	if secure {
		dial = (&tls.Dialer{Config: d.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if d.token == "" {
		return conn.(Stream), nil
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = authenticate(conn, d.token)
	stillOpen := stop()
	if !stillOpen {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn.(Stream), nil
}

func authenticate(conn net.Conn, token string) error {
	request := AppendQuote([]byte("auth ("), token)
	_, err := conn.Write(append(request, ")\n"...))
	var reply []byte
	if err == nil {
		reply, err = readLine(conn)
	}
	if err != nil {
		return fmt.Errorf("no answer to the token; if the server speaks TLS, start its address with tls://: %w", err)
	}
	line := strings.TrimRight(string(reply), "\r\n")
	if !isReply(line) {
		return fmt.Errorf("the answer %.40q is not of the text protocol; is this the server's --text-listen?", line)
	}
	_, err = parseReply(line, false)
	return err
}

// readLine reads one line, or its first 4096 bytes. It reads byte by byte, so that it
// consumes nothing after the line.
func readLine(r io.Reader) (line []byte, _ error) {
	b := []byte{0}
	for b[0] != '\n' && len(line) < 4096 {
		if _, err := io.ReadFull(r, b); err != nil {
			return nil, err
		}
		line = append(line, b[0])
	}
	return line, nil
}

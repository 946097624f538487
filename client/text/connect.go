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

// WithToken shows an admin's token, unless it is empty, to a server that checks tokens.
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
	if err != nil || d.token == "" {
		stream, _ := conn.(Stream)
		return stream, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = authenticate(conn, d.token)
	if !stop() {
		return nil, ctx.Err()
	} else if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn.(Stream), nil
}

func authenticate(conn net.Conn, token string) error {
	_, err := conn.Write(append(AppendQuote([]byte("auth ("), token), ")\n"...))
	// Byte by byte, so as to take nothing that follows the reply.
	var reply []byte
	for b := []byte{0}; err == nil && b[0] != '\n' && len(reply) < 4096; reply = append(reply, b[0]) {
		_, err = io.ReadFull(conn, b)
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

package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	textclient "github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// urlOf returns a text address with its scheme.
func urlOf(address string) string {
	if address == "" || strings.Contains(address, "://") {
		return address
	}
	return "tcp://" + address
}

func checkAddress(address string) error {
	scheme, rest, _ := strings.Cut(urlOf(address), "://")
	knownScheme := scheme == "tcp" || scheme == "tls"
	_, port, err := net.SplitHostPort(rest)
	if err != nil || port == "" || !knownScheme {
		return fmt.Errorf("%q is not a text address such as 127.0.0.1:8100 or tls://db.example.com:8100", address)
	}
	return nil
}

func (n *Node) token() (string, error) {
	if n.options.Token == nil {
		return "", nil
	}
	return n.options.Token()
}

// dial connects to another server's text address, with the current token.
func (n *Node) dial(ctx context.Context, url string) (net.Conn, error) {
	token, err := n.token()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	conn, err := textclient.Connect(ctx, strings.TrimPrefix(url, "tcp://"), textclient.WithTLS(n.options.TLS), textclient.WithToken(token))
	return conn, withAdvice(err)
}

// dialWithRetries keeps dialing for as long as a write may wait, since a new token may be about
// to arrive.
func (n *Node) dialWithRetries(ctx context.Context, url string) (net.Conn, error) {
	deadline := time.Now().Add(waitTimeout)
	for {
		conn, err := n.dial(ctx, url)
		if err == nil || time.Now().After(deadline) {
			return conn, err
		}
		if !sleep(ctx, retryDelay) {
			return nil, err
		}
	}
}

// withAdvice adds what an operator can do, if err says that another server refuses this one.
func withAdvice(err error) error {
	if !errors.Is(err, textclient.Forbidden) && !errors.Is(err, protocol.Forbidden) {
		return err
	}
	return fmt.Errorf("%w; give all servers the same --peer-secret-file and no --peer-token, or keep a current admin's token in a --peer-token-file", err)
}

package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/winnow-sync/winnow/server/internal/peertoken"
	"github.com/winnow-sync/winnow/server/text"
)

// TextPort serves connections that speak the text protocol.
type TextPort struct {
	*Transport
	Server *text.Server
	Peers  *peertoken.Credentials
}

// acceptRetryDelay is the pause after a failure to accept a connection.
const acceptRetryDelay = 100 * time.Millisecond

// Serve accepts connections until the server stops or l is closed.
func (p TextPort) Serve(l net.Listener) error {
	defer context.AfterFunc(p.Life.Accepting, func() { _ = l.Close() })()
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			go p.serveConnection(conn)
		case p.Life.Accepting.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely no file descriptor is free, which is temporary.
			p.Log.Warn("cannot accept a text connection", "error", err)
			time.Sleep(acceptRetryDelay)
		}
	}
}

func (p TextPort) serveConnection(conn net.Conn) {
	defer conn.Close()
	ctx, leave, err := p.Connect(context.Background())
	if err != nil {
		text.Refuse(conn, err)
		linger(conn)
		return
	}
	defer leave()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer context.AfterFunc(p.Life.Accepting, func() { _ = conn.SetReadDeadline(time.Now()) })()
	guard := &textGuard{gate: p.Gate, peers: p.Peers, pass: p.Gate.Pass("", nil)}
	peer := conn.RemoteAddr().String()
	defer p.Connections.Add(&Connection{Kind: Text, Peer: peer, Pass: guard.pass})()
	if err := p.Server.ServeGuarded(ctx, peer, conn, conn, guard.check); err != nil {
		p.Log.Debug("text connection ended", "peer", peer, "error", err)
	}
	linger(conn)
}

// lingerTime is how long a connection that has ended waits for its peer to close too.
const lingerTime = 500 * time.Millisecond

// linger reads what the peer still sends. Closing with input unread would reset
// the connection, and could take the last replies with it.
func linger(conn net.Conn) {
	stream, canHalfClose := conn.(interface{ CloseWrite() error })
	if !canHalfClose || stream.CloseWrite() != nil {
		return
	}
	if conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

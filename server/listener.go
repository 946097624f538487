package server

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/winnow-sync/winnow/server/text"
)

// ServeText speaks the text protocol to whoever connects to l, until the server
// or l is closed. It closes l.
func (s *Server) ServeText(l net.Listener) error {
	defer l.Close()
	if err := s.CheckListener(l); err != nil {
		return err
	}
	defer context.AfterFunc(s.draining, func() { _ = l.Close() })()
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			go s.serveTextConnection(conn)
		case s.draining.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely no file descriptor is free, which passes.
			s.config.Logger.Warn("cannot accept a text connection", "error", err)
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (s *Server) serveTextConnection(conn net.Conn) {
	defer conn.Close()
	ctx, leave, err := s.connect(context.Background())
	if err != nil {
		text.Refuse(conn, err)
		linger(conn)
		return
	}
	defer leave()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer context.AfterFunc(s.draining, func() { _ = conn.SetReadDeadline(time.Now()) })()
	pass := s.gate.Pass("", nil)
	defer s.roster.add("text", conn.RemoteAddr().String(), pass, nil)()
	guard := &textGuard{server: s, pass: pass}
	if err := s.text.ServeGuarded(ctx, conn.RemoteAddr().String(), conn, conn, guard.check); err != nil {
		s.config.Logger.Debug("text connection ended", "peer", conn.RemoteAddr(), "error", err)
	}
	linger(conn)
}

// linger reads what the peer still sends. Closing with input unread would reset
// the connection, and could take the last replies with it.
func linger(conn net.Conn) {
	if stream, ok := conn.(interface{ CloseWrite() error }); ok && stream.CloseWrite() == nil && conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, conn)
	}
}

// lingerTime is how long a connection that has ended waits for its peer to agree.
const lingerTime = 500 * time.Millisecond

// Shell answers the text requests of in on out, until in ends.
func (s *Server) Shell(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, leave, err := s.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	return s.text.Serve(ctx, "shell", in, out)
}

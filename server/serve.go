package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"
)

// ServeHTTP serves the routes of docs/http.md. To mount them under a prefix,
// use http.StripPrefix.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.originGuard.Load().ServeHTTP(w, r)
}

// ServeText speaks the text protocol to whoever connects to l, until the server
// or l is closed. It closes l.
func (s *Server) ServeText(l net.Listener) error {
	defer l.Close()
	if err := s.CheckListener(l); err != nil {
		return err
	}
	return s.textPort.Serve(l)
}

// Shell answers the text requests of in on out, until in ends.
func (s *Server) Shell(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, leave, err := s.life.Enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	return s.text.Serve(ctx, "shell", in, out)
}

// Serve serves HTTP and WebSockets on web, and the text protocol on batch unless
// that is nil. When ctx ends, or a listener fails, it closes the server.
func (s *Server) Serve(ctx context.Context, web, batch net.Listener) error {
	if err := s.CheckListener(web); err != nil {
		if batch != nil {
			err = errors.Join(err, batch.Close())
		}
		return errors.Join(err, web.Close(), s.Close())
	}
	httpServer := &http.Server{
		Handler: s, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
	}
	var serving sync.WaitGroup
	failures := make(chan error, 2)
	serving.Go(func() { failures <- httpServer.Serve(web) })
	if batch != nil {
		serving.Go(func() { failures <- s.ServeText(batch) })
	}
	var err error
	select {
	case <-ctx.Done():
	case <-s.life.Accepting.Done():
	case err = <-failures:
	}
	s.config.Logger.Info("draining")
	err = errors.Join(err, s.Close())
	// No handler is at work now, but the last replies may still be in a buffer.
	flush, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if httpServer.Shutdown(flush) != nil {
		_ = httpServer.Close()
	}
	serving.Wait()
	return err
}

// CheckListener refuses a listener that other machines can reach, unless the server checks
// tokens or is Insecure. From then on the server cannot be configured to check none.
func (s *Server) CheckListener(l net.Listener) error {
	address := l.Addr()
	if isLocal(address) {
		return nil
	}
	s.configuring.Lock()
	defer s.configuring.Unlock()
	switch {
	case s.config.Insecure && !s.gate.Authenticates():
		s.config.Logger.Warn("nobody who reaches this address needs a token", "address", address)
	case s.config.Insecure:
	case !s.gate.Authenticates():
		return errExposed(address)
	default:
		s.publicAddress = address
	}
	return nil
}

// isLocal reports whether only this machine can reach an address. It goes by the address's text,
// since a listener that wraps another may wrap the address too.
func isLocal(address net.Addr) bool {
	ip, err := netip.ParseAddrPort(address.String())
	if err != nil {
		return !strings.HasPrefix(address.Network(), "tcp")
	}
	return ip.Addr().IsLoopback()
}

func errExposed(address net.Addr) error {
	return fmt.Errorf("without authentication, whoever reaches %s could read and write everything; configure auth, listen on loopback, or pass --insecure", address)
}

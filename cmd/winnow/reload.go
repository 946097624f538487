package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

// serveFiles are what serve reads at its start, and again on SIGHUP.
type serveFiles struct {
	config, certFile, keyFile string
	certificate               atomic.Pointer[tls.Certificate]
}

func (f *serveFiles) declare(c *cobra.Command) {
	c.Flags().StringVar(&f.config, "config", "", "the YAML file of tokens, rules and indexes")
	c.Flags().StringVar(&f.certFile, "tls-cert", "", "a PEM certificate chain, with which both listeners speak TLS")
	c.Flags().StringVar(&f.keyFile, "tls-key", "", "its PEM private key")
	c.MarkFlagsRequiredTogether("tls-cert", "tls-key")
}

// application returns nil if there is no configuration file.
func (f *serveFiles) application() (*server.Application, error) {
	if f.config == "" {
		return nil, nil
	}
	app, err := server.ReadApplication(f.config)
	return &app, err
}

func (f *serveFiles) loadCertificate() error {
	if f.certFile == "" && f.keyFile == "" {
		return nil
	}
	certificate, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
	if err != nil {
		return fmt.Errorf("cannot use --tls-cert and --tls-key: %w", err)
	}
	f.certificate.Store(&certificate)
	return nil
}

// tls returns nil if there is no certificate.
func (f *serveFiles) tls() *tls.Config {
	if f.certificate.Load() == nil {
		return nil
	}
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate.Load(), nil }}
}

// reloadOnHangUp does so until ctx ends. What cannot be read stays as it was.
func (f *serveFiles) reloadOnHangUp(ctx context.Context, s *server.Server, logger *slog.Logger) {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-hangUps:
			case <-ctx.Done():
				return
			}
			app, err := f.application()
			if err == nil && app != nil {
				err = s.Configure(ctx, *app)
			}
			if err = errors.Join(err, f.loadCertificate()); err != nil {
				logger.Error("not reloaded", "error", err)
			} else {
				logger.Info("reloaded")
			}
		}
	}()
}

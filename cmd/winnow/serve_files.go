package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

// serveFiles are the files that serve reads when it starts, and again on SIGHUP.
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

// tlsConfig returns the listeners' TLS settings, or nil if there is no certificate.
func (f *serveFiles) tlsConfig() *tls.Config {
	if f.certificate.Load() == nil {
		return nil
	}
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate.Load(), nil }}
}

// catchHangUps must be called before the files are first read, so that a SIGHUP during a slow
// start neither ends the process nor is lost.
func catchHangUps() <-chan os.Signal {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	return hangUps
}

// reloadOn reloads the files after each signal, until ctx ends.
func (f *serveFiles) reloadOn(ctx context.Context, hangUps <-chan os.Signal, s *server.Server, logger *slog.Logger) {
	for {
		select {
		case <-hangUps:
			f.reload(ctx, s, logger)
		case <-ctx.Done():
			return
		}
	}
}

// reload reads the configuration and the certificate again. If one of them has a mistake, its
// old version stays in force, and the other still takes effect.
func (f *serveFiles) reload(ctx context.Context, s *server.Server, logger *slog.Logger) {
	report := func(file string, err error) {
		if err != nil {
			logger.Error("not reloaded", "file", file, "error", err)
		} else {
			logger.Info("reloaded", "file", file)
		}
	}
	if f.config != "" {
		app, err := f.application()
		if err == nil {
			err = s.Configure(ctx, *app)
		}
		report(f.config, err)
	}
	if f.certFile != "" {
		report(f.certFile, f.loadCertificate())
	}
}

package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/cmd/internal/headroom"
	"github.com/winnow-sync/winnow/server"
)

// storeFlags are the flags of the commands that open a data folder.
type storeFlags struct {
	config   server.Config
	cache    size
	logLevel string
}

func (f *storeFlags) declare(c *cobra.Command, data, logLevel string) {
	c.Flags().StringVar(&f.config.Data, "data", data, "the data folder, created if need be")
	f.cache = 256 << 20
	c.Flags().Var(&f.cache, "cache", "memory for cached data")
	c.Flags().StringVar(&f.logLevel, "log-level", logLevel, "debug, info, warn or error")
	c.Flags().BoolVar(&f.config.Predictable, "predictable", false, "give repeatable GUIDs and timestamps, for tests")
	declareLimits(c, &f.config.Limits)
}

func (f *storeFlags) open(c *cobra.Command) (*server.Server, *slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(f.logLevel)); err != nil {
		return nil, nil, fmt.Errorf("--log-level takes debug, info, warn or error, not %q", f.logLevel)
	}
	logger := slog.New(slog.NewTextHandler(c.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	f.config.CacheBytes = int64(f.cache)
	f.config.Logger = logger
	headroom.Keep()
	s, err := server.Open(f.config)
	return s, logger, err
}

type serveFlags struct {
	store                   storeFlags
	files                   serveFiles
	peers                   peerFlags
	webAddress, textAddress string
}

func serveCommand() *cobra.Command {
	var f serveFlags
	c := &cobra.Command{
		Use:   "serve",
		Short: "Run the server until SIGTERM or SIGINT",
		Args:  cobra.NoArgs,
		RunE:  f.run,
	}
	f.store.declare(c, "winnow-data", "info")
	f.files.declare(c)
	f.peers.declare(c)
	c.Flags().BoolVar(&f.store.config.Insecure, "insecure", false, "listen beyond loopback, and under any name, although no tokens are checked")
	c.Flags().StringVar(&f.webAddress, "listen", defaultHTTPAddress, "the address for HTTP and WebSockets")
	c.Flags().StringVar(&f.textAddress, "text-listen", defaultTextAddress, `the address for the text protocol, or "" for none`)
	return c
}

func (f *serveFlags) run(c *cobra.Command, _ []string) error {
	if f.webAddress == "" {
		return errors.New("--listen needs an address such as " + defaultHTTPAddress)
	}
	if c.Flags().Changed("config") && f.files.config == "" {
		return errors.New("--config needs the name of a file")
	}
	hangUps := catchHangUps()
	app, configErr := f.files.application()
	certificateErr := f.files.loadCertificate()
	if err := errors.Join(configErr, certificateErr); err != nil {
		return err
	}
	f.store.config.Application = app
	tlsConfig := f.files.tlsConfig()
	webScheme, textScheme := "http://", ""
	if tlsConfig != nil {
		webScheme, textScheme = "https://", "tls://"
	}

	// The listeners open before the store, since a member of a cluster tells the others its address.
	web, err := listen("--listen", f.webAddress, tlsConfig)
	if err != nil {
		return err
	}
	defer web.Close()
	addresses := fmt.Sprintf("HTTP and WebSocket: %s%s\n", webScheme, web.Addr())
	var textListener net.Listener
	if f.textAddress != "" {
		textListener, err = listen("--text-listen", f.textAddress, tlsConfig)
		if err != nil {
			return err
		}
		defer textListener.Close()
		addresses += fmt.Sprintf("Text protocol:      %s%s\n", textScheme, textListener.Addr())
	}
	f.store.config.Cluster, err = f.peers.clusterOptions(textListener, textScheme)
	if err != nil {
		return err
	}

	s, logger, err := f.store.open(c)
	if err != nil {
		return err
	}
	defer s.Close()
	if err := s.CheckListener(web); err != nil {
		return err
	}
	if textListener != nil {
		if err := s.CheckListener(textListener); err != nil {
			return err
		}
	}
	go f.files.reloadOn(c.Context(), hangUps, s, logger)
	logger.Info("serving", "data", f.store.config.Data, "version", server.Version())
	fmt.Fprint(c.OutOrStdout(), addresses)
	return s.Serve(c.Context(), web, textListener)
}

func listen(flag, address string, tlsConfig *tls.Config) (net.Listener, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	if tlsConfig != nil {
		l = tls.NewListener(l, tlsConfig)
	}
	return l, nil
}

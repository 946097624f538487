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

// storeFlags are those of the commands that open a data folder.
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
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		return nil, nil, fmt.Errorf("--log-level takes debug, info, warn or error, not %q", f.logLevel)
	}
	logger := slog.New(slog.NewTextHandler(c.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	f.config.CacheBytes = int64(f.cache)
	f.config.Logger = logger
	headroom.Keep()
	s, err := server.Open(f.config)
	return s, logger, err
}

func serveCommand() *cobra.Command {
	var store storeFlags
	var files serveFiles
	var peers peerFlags
	var webAddress, textAddress string
	c := &cobra.Command{
		Use:   "serve",
		Short: "Run the server until SIGTERM or SIGINT",
		Args:  cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			if webAddress == "" {
				return errors.New("--listen needs an address such as " + defaultHTTPAddress)
			}
			if c.Flags().Changed("config") && files.config == "" {
				return errors.New("--config needs the name of a file")
			}
			hangUps := catchHangUps()
			var err error
			store.config.Application, err = files.application()
			err = errors.Join(err, files.loadCertificate())
			if err != nil {
				return err
			}
			webScheme, textScheme := "http://", ""
			if files.tls() != nil {
				webScheme, textScheme = "https://", "tls://"
			}
			// The listeners first, since a member of a cluster tells the others its address.
			web, err := listen("--listen", webAddress, files.tls())
			if err != nil {
				return err
			}
			defer web.Close()
			addresses := fmt.Sprintf("HTTP and WebSocket: %s%s\n", webScheme, web.Addr())
			var batch net.Listener
			if textAddress != "" {
				batch, err = listen("--text-listen", textAddress, files.tls())
				if err != nil {
					return err
				}
				defer batch.Close()
				addresses += fmt.Sprintf("Text protocol:      %s%s\n", textScheme, batch.Addr())
			}
			store.config.Cluster, err = peers.complete(batch, textScheme)
			if err != nil {
				return err
			}
			s, logger, err := store.open(c)
			if err != nil {
				return err
			}
			defer s.Close()
			err = s.CheckListener(web)
			if err == nil && batch != nil {
				err = s.CheckListener(batch)
			}
			if err != nil {
				return err
			}
			files.reloadOn(c.Context(), hangUps, s, logger)
			logger.Info("serving", "data", store.config.Data, "version", server.Version())
			fmt.Fprint(c.OutOrStdout(), addresses)
			return s.Serve(c.Context(), web, batch)
		},
	}
	store.declare(c, "winnow-data", "info")
	files.declare(c)
	peers.declare(c)
	c.Flags().BoolVar(&store.config.Insecure, "insecure", false, "listen beyond loopback, and under any name, although no tokens are checked")
	c.Flags().StringVar(&webAddress, "listen", defaultHTTPAddress, "the address for HTTP and WebSockets")
	c.Flags().StringVar(&textAddress, "text-listen", defaultTextAddress, `the address for the text protocol, or "" for none`)
	return c
}

func listen(flag, address string, secure *tls.Config) (net.Listener, error) {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s", err, flag)
	}
	if secure != nil {
		l = tls.NewListener(l, secure)
	}
	return l, nil
}

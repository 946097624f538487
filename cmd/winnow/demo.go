package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/examples"
	"github.com/winnow-sync/winnow/examples/board"
	"github.com/winnow-sync/winnow/server"
)

const demoGreeting = `Issue board:      http://%[1]s/demo/
One-file example: http://%[1]s/demo/one-file.html
Explorer:         http://%[1]s/
Text protocol:    %[2]s

Open the board in two windows. Ctrl-C ends the demo and discards its data.
`

// A demo holds the flags of winnow demo.
type demo struct {
	webAddress, textAddress string
	pace                    time.Duration
}

func demoCommand(webAddress, textAddress string) *cobra.Command {
	var d demo
	c := &cobra.Command{
		Use:   "demo",
		Short: "Run a live issue board on sample data, in a temporary folder",
		Args:  cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) (err error) {
			if d.pace < 0 {
				return fmt.Errorf("--pace takes a duration such as 500ms, or 0, not %v", d.pace)
			}
			// Closing the terminal should not leave the folder behind.
			ctx, stop := signal.NotifyContext(c.Context(), syscall.SIGHUP)
			defer stop()
			folder, err := os.MkdirTemp("", "winnow-demo-")
			if err != nil {
				return fmt.Errorf("the demo needs a temporary folder: %w", err)
			}
			defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
			return d.run(ctx, c, folder)
		},
	}
	c.Flags().StringVar(&d.webAddress, "listen", webAddress, "the address for HTTP and WebSockets; a free port if the default is busy")
	c.Flags().StringVar(&d.textAddress, "text-listen", textAddress, "the address for the text protocol; a free port if the default is busy")
	c.Flags().DurationVar(&d.pace, "pace", 3*time.Second, "the time between the batch job's writes, or 0 for none")
	return c
}

func (d *demo) run(ctx context.Context, c *cobra.Command, folder string) error {
	logger := slog.New(slog.NewTextHandler(c.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	s, err := openDemo(folder, logger)
	if err != nil {
		return err
	}
	defer s.Close()
	web, err := listenOnLoopback(c, "listen", d.webAddress)
	if err != nil {
		return err
	}
	defer web.Close()
	textListener, err := listenOnLoopback(c, "text-listen", d.textAddress)
	if err != nil {
		return err
	}

	serving, stop := context.WithCancel(ctx)
	defer stop()
	feedErr := make(chan error, 1)
	go func() {
		defer stop()
		greet := func() { fmt.Fprintf(c.OutOrStdout(), demoGreeting, web.Addr(), textListener.Addr()) }
		err := d.feed(serving, textListener.Addr(), logger, greet)
		if serving.Err() != nil {
			err = nil
		}
		feedErr <- err
	}()
	err = s.Serve(serving, web, textListener)
	stop()
	return errors.Join(err, <-feedErr)
}

func openDemo(folder string, logger *slog.Logger) (s *server.Server, err error) {
	file := filepath.Join(folder, "winnow.yaml")
	if err := os.WriteFile(file, board.Config, 0o600); err != nil {
		return nil, err
	}
	application, err := server.ReadApplication(file)
	if err != nil {
		return nil, err
	}
	s, err = server.Open(server.Config{
		Data: filepath.Join(folder, "data"), Application: &application, Logger: logger,
		Handlers: map[string]http.Handler{
			"/demo/": http.StripPrefix("/demo", examples.Pages()),
			// The board connects at an address that only the demo has. Edits that a browser
			// still holds then cannot reach a real server which takes this port later.
			"/demo/v1/sync": http.StripPrefix("/demo", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.ServeHTTP(w, r) })),
		},
	})
	return s, err
}

// listenOnLoopback listens on a flag's address. If that is the default and is busy, it takes
// any free port.
func listenOnLoopback(c *cobra.Command, flag, address string) (net.Listener, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil || host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("the demo checks no tokens, so --%s takes a loopback address such as 127.0.0.1:0, not %q", flag, address)
	}
	l, err := listen("--"+flag, address, nil)
	if err != nil && !c.Flags().Changed(flag) {
		fmt.Fprintf(c.ErrOrStderr(), "%s is not free, so the demo takes another port.\n", address)
		return listen("--"+flag, net.JoinHostPort(host, "0"), nil)
	}
	return l, err
}

// feed runs the batch job until ctx ends. It calls loaded once the sample data is written.
func (d *demo) feed(ctx context.Context, address net.Addr, logger *slog.Logger, loaded func()) error {
	conn, err := text.Dial(ctx, address.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	job, err := board.Load(ctx, conn)
	if err != nil {
		return fmt.Errorf("cannot load the samples: %w", err)
	}
	loaded()
	ticks := time.Tick(d.pace) // For a pace of zero, this channel is nil and never ticks.
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		// A visitor may have reshaped the tree, which is no reason to end the demo.
		if err := job.Step(ctx); err != nil && ctx.Err() == nil {
			logger.Warn("a write of the batch job failed", "error", err)
		}
	}
}

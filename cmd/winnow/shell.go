package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/spf13/cobra"
)

func shellCommand() *cobra.Command {
	var store storeFlags
	var address string
	c := &cobra.Command{
		Use:   "shell (--data DIR [--predictable] | --server ADDRESS)",
		Short: "Speak the text protocol on standard input and output",
		Args:  cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			in := interruptible(c.Context(), c.InOrStdin())
			if address != "" {
				return relay(c.Context(), address, in, c.OutOrStdout())
			}
			s, _, err := store.open(c)
			if err != nil {
				return err
			}
			return errors.Join(s.Shell(c.Context(), in, c.OutOrStdout()), s.Close())
		},
	}
	store.declare(c, "", "warn")
	c.Flags().StringVar(&address, "server", "", "the text address of a running server, such as "+defaultTextAddress)
	c.MarkFlagsOneRequired("data", "server")
	c.MarkFlagsMutuallyExclusive("data", "server")
	c.MarkFlagsMutuallyExclusive("predictable", "server")
	return c
}

// interruptible returns a reader of r that fails once ctx has ended, since a
// read of standard input cannot be cancelled.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	pipe, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		_, err := io.Copy(w, r)
		w.CloseWithError(err)
	}()
	return pipe
}

// relay connects in and out to a server, until it has answered all of in.
func relay(ctx context.Context, address string, in io.Reader, out io.Writer) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return fmt.Errorf("%w; is a server running, with this as its --text-listen?", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	sent := make(chan error, 1)
	go func() {
		_, err := io.Copy(conn, in)
		sent <- err
		_ = conn.(*net.TCPConn).CloseWrite()
	}()
	if _, err := io.Copy(out, conn); err != nil {
		return err
	}
	select {
	case err := <-sent:
		return err
	default:
		return errors.New("the server closed the connection before the input ended")
	}
}

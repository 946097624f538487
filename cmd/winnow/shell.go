package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// A session answers the requests of in on out, and returns once all are answered.
type session func(ctx context.Context, in io.Reader, out io.Writer) error

func shellCommand() *cobra.Command {
	var store storeFlags
	var server endpoint
	c := &cobra.Command{
		Use:   "shell (--data DIR [--predictable] | --server ADDRESS)",
		Short: "Speak the text protocol, at a prompt or from a script on standard input",
		Args:  cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			if c.Flags().Changed("server") {
				return runShell(c, server.session)
			}
			s, _, err := store.open(c)
			if err != nil {
				return err
			}
			return errors.Join(runShell(c, s.Shell), s.Close())
		},
	}
	store.declare(c, "", "warn")
	server.declare(c, "", "the text address of a running server, such as "+defaultTextAddress+"; for TLS, start it with tls://")
	c.MarkFlagsOneRequired("data", "server")
	for _, local := range []string{"data", "predictable", "cache", "log-level"} {
		c.MarkFlagsMutuallyExclusive(local, "server")
	}
	return c
}

func runShell(c *cobra.Command, answer session) (err error) {
	ctx := c.Context()
	if onTerminal(os.Stdin) && onTerminal(os.Stdout) {
		err = converse(ctx, answer)
	} else {
		err = answer(ctx, newScript(interruptible(ctx, c.InOrStdin()), c.ErrOrStderr()), c.OutOrStdout())
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w; a write without a reply may or may not have been committed", context.Cause(ctx))
	}
	return err
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// A session reads requests from in and writes their replies to out. It returns once every
// request has its reply.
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
			err = runShell(c, s.Shell)
			return errors.Join(err, s.Close())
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

func runShell(c *cobra.Command, runSession session) (err error) {
	ctx := c.Context()
	if onTerminal(os.Stdin) && onTerminal(os.Stdout) {
		err = runPrompt(ctx, runSession)
	} else {
		script := newScript(interruptible(ctx, c.InOrStdin()), c.ErrOrStderr())
		err = runSession(ctx, script, c.OutOrStdout())
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w; a write without a reply may or may not have been committed", context.Cause(ctx))
	}
	return err
}

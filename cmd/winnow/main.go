package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

const (
	defaultHTTPAddress = "127.0.0.1:7420"
	defaultTextAddress = "127.0.0.1:8100"
)

func main() { os.Exit(run()) }

func run() (status int) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal then ends the process at once.

	root := &cobra.Command{
		Use:           "winnow",
		Short:         "Winnow keeps client caches in sync with an append-only store",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(c *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, c.CommandPath())
	})
	root.AddCommand(
		demoCommand(defaultHTTPAddress, defaultTextAddress), serveCommand(), shellCommand(),
		getCommand(), putCommand(), watchCommand(),
		importCommand(), exportCommand(), backupCommand(),
		tokenCommand(), rulesCommand(), versionCommand(),
	)
	var variables environment
	variables.extend(root)
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "winnow:", variables.explain(err))
		return 1
	}
	return 0
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(c *cobra.Command, _ []string) {
			fmt.Fprintf(c.OutOrStdout(), "winnow %s %s %s/%s\n", server.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}

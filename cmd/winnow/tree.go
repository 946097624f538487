package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// treeFlags are the flags of the commands that read or write a server's tree.
type treeFlags struct {
	endpoint
	file string
}

func (f *treeFlags) declare(c *cobra.Command) *cobra.Command {
	c.Args = cobra.MaximumNArgs(2)
	f.declareHTTP(c)
	c.Flags().StringVarP(&f.file, "file", "f", "", `read the JSON from this file, or "-" for standard input`)
	return c
}

func getCommand() *cobra.Command {
	var flags treeFlags
	var asof uint64
	c := flags.declare(&cobra.Command{
		Use:     "get [PATH] [QUERY]",
		Short:   "Print the result of a query",
		Example: "  winnow get posts/1\n  winnow get '{\"posts\": [{\"first\": 10}, {\"title\": 1}]}'",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "1")
			if err != nil {
				return err
			}
			parameters := url.Values{}
			if c.Flags().Changed("asof") {
				parameters.Set("asof", strconv.FormatUint(asof, 10))
			}
			return flags.post(c, readRoute, parameters, form)
		},
	})
	c.Flags().Uint64Var(&asof, "asof", 0, "read the tree as it was at this clock")
	return c
}

func putCommand() *cobra.Command {
	var flags treeFlags
	return flags.declare(&cobra.Command{
		Use:     "put [PATH] [WRITE]",
		Short:   "Write to the tree and print the clock",
		Example: "  winnow put posts/1 '{\"title\": \"1984\"}'\n  winnow put '{\"visits\": {\"$inc\": 1}}'",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "")
			if err != nil {
				return err
			}
			return flags.post(c, writeRoute, nil, form)
		},
	})
}

func watchCommand() *cobra.Command {
	var flags treeFlags
	return flags.declare(&cobra.Command{
		Use:     "watch [PATH] [QUERY]",
		Short:   "Print the result of a query each time it changes",
		Example: "  winnow watch posts",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "1")
			if err == nil {
				err = watch(c.Context(), &flags.endpoint, form, c.OutOrStdout())
			}
			if c.Context().Err() != nil {
				return nil //nolint:nilerr // A signal is how a watch is meant to end.
			}
			return err
		},
	})
}

func watch(ctx context.Context, server *endpoint, form []byte, out io.Writer) error {
	q, err := query.ParseJSON(form)
	if err != nil {
		return err
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	// The client reconnects after an outage. A refused token ends the watch, because the
	// command has no other token to offer.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for state := range c.States(ctx) {
			if errors.Is(state.Err, wire.Unauthorized) {
				cancel(state.Err)
			}
		}
	}()
	w, err := client.Watch[json.RawMessage](ctx, c, client.Query(q))
	if err != nil {
		return err
	}
	first := true
	for update, err := range w.Updates(ctx) {
		if ctx.Err() != nil {
			break
		}
		if err != nil {
			return err
		}
		if !first && update.Change.Graph.Empty() {
			continue // Only the status has changed, as when an outage begins or ends.
		}
		first = false
		if _, err := fmt.Fprintf(out, "{\"data\":%s,\"clock\":%d}\n", update.Value, update.Clock); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

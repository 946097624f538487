package main

import (
	"errors"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

// A size is a flag's number of bytes.
type size int

func (s *size) Type() string { return "size" }

func (s *size) String() string {
	return strings.NewReplacer(".0", "", " ", "").Replace(humanize.IBytes(uint64(*s)))
}

func (s *size) Set(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes == 0 || bytes > math.MaxInt {
		return errors.New("it takes a size above zero such as 256MiB")
	}
	*s = size(bytes)
	return nil
}

func declareLimits(c *cobra.Command, l *server.Limits) {
	*l = server.DefaultLimits()
	flags := c.Flags()
	flags.Var((*size)(&l.MessageBytes), "max-message", "the largest WebSocket message or HTTP body")
	flags.Var((*size)(&l.KeyBytes), "max-key", "the longest key")
	flags.Var((*size)(&l.ValueBytes), "max-value", "the largest value")
	flags.IntVar(&l.Depth, "max-depth", l.Depth, "the deepest nesting of the tree or a query")
	flags.IntVar(&l.ResultNodes, "max-result-nodes", l.ResultNodes, "the most nodes in a result")
	flags.IntVar(&l.LinkHops, "max-link-hops", l.LinkHops, "the most links in a row")
	flags.IntVar(&l.Watches, "max-watches", l.Watches, "the most watches on one connection")
	flags.IntVar(&l.Connections, "max-connections", l.Connections, "the most WebSockets, event streams and text connections")
	flags.DurationVar(&l.RequestTime, "max-request-time", l.RequestTime, "the longest that a read may work")
}

package main

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

// A size is a flag that holds a positive number of bytes. No limit may be zero, because the
// server takes zero for the default.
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

// A count is a flag that holds a positive number.
type count int

func (c *count) Type() string   { return "number" }
func (c *count) String() string { return strconv.Itoa(int(*c)) }

func (c *count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n <= 0 {
		return errors.New("it takes a whole number above zero")
	}
	*c = count(n)
	return nil
}

// A duration is a flag that holds a positive time.
type duration time.Duration

func (d *duration) Type() string   { return "duration" }
func (d *duration) String() string { return time.Duration(*d).String() }

func (d *duration) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed <= 0 {
		return errors.New("it takes a time above zero such as 30s")
	}
	*d = duration(parsed)
	return nil
}

func declareLimits(c *cobra.Command, l *server.Limits) {
	*l = server.DefaultLimits()
	flags := c.Flags()
	flags.Var((*size)(&l.MessageBytes), "max-message", "the largest WebSocket message or HTTP body")
	flags.Var((*size)(&l.KeyBytes), "max-key", "the longest key")
	flags.Var((*size)(&l.ValueBytes), "max-value", "the largest value")
	flags.Var((*count)(&l.Depth), "max-depth", "the deepest nesting of the tree or a query")
	flags.Var((*count)(&l.ResultNodes), "max-result-nodes", "the most nodes in a result")
	flags.Var((*count)(&l.LinkHops), "max-link-hops", "the most links in a row")
	flags.Var((*count)(&l.Watches), "max-watches", "the most watches on one connection")
	flags.Var((*count)(&l.Connections), "max-connections", "the most WebSockets, event streams and text connections")
	flags.Var((*duration)(&l.RequestTime), "max-request-time", "the longest that a read may work")
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/propgraph"
)

// routes returns the server that the flags name, for import and export.
func (f *treeFlags) routes() remote.Server {
	route := func(name string) remote.Route {
		return func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error) {
			return f.call(ctx, name, parameters, form)
		}
	}
	return remote.Server{Read: route(readRoute), Write: route(writeRoute)}
}

// pathAndFile parses the arguments [PATH] [FILE]. The name is empty for standard input or output.
func (f *treeFlags) pathAndFile(args []string) (path key.Path, name string, err error) {
	name = f.file
	if len(args) == 2 && name != "" {
		return nil, "", errors.New("give the file as an argument or with --file, not both")
	}
	if len(args) == 2 {
		name = args[1]
	}
	if name == "-" {
		name = ""
	}
	if len(args) > 0 {
		path = splitPath(args[0])
	}
	return path, name, path.Check()
}

// newBar returns a progress bar for a number of bytes. If bytes is -1, the bar counts rows. It
// is drawn only if it is wanted and standard error is a terminal.
func newBar(c *cobra.Command, stage string, bytes int64, wanted bool) *progressbar.ProgressBar {
	return progressbar.NewOptions64(bytes,
		progressbar.OptionSetVisibility(wanted && onTerminal(os.Stderr)),
		progressbar.OptionSetWriter(c.ErrOrStderr()),
		progressbar.OptionSetDescription(stage),
		progressbar.OptionShowBytes(bytes > 0),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetRenderBlankState(true),
	)
}

func onTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func printNotes(c *cobra.Command, notes []string) {
	for _, note := range notes {
		fmt.Fprintln(c.ErrOrStderr(), "winnow: note:", note)
	}
}

func describePartition(c propgraph.Counts, preposition, partition string) string {
	return fmt.Sprintf("%s and %s %s the partition %q", counted(c.StoredNodes, "node"), counted(c.StoredEdges, "edge"), preposition, partition)
}

func counted(n int, noun string) string {
	return humanize.Comma(int64(n)) + " " + english.PluralWord(n, noun, "")
}

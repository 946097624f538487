package eliasdb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Partition returns the one that an argument names, by its path or by itself.
func Partition(argument string) (string, error) {
	name := strings.TrimPrefix(strings.Trim(argument, "/"), propgraph.Key+"/")
	if argument != "" && (name == "" || strings.Contains(name, "/") || strings.Trim(argument, "/") == propgraph.Key) {
		return "", fmt.Errorf("EliasDB's JSON holds one partition, such as %s/main, which %q is not", propgraph.Key, argument)
	}
	return name, nil
}

// Recognize reports whether a file for a partition's path starts with a list of nodes or
// edges, which as plain JSON the server would refuse there.
func Recognize(ctx context.Context, path key.Path, f *textfile.File) bool {
	if len(path) != 2 || path[0] != propgraph.Key {
		return false
	}
	d := jsontext.NewDecoder(f.Text(ctx))
	if token, err := d.ReadToken(); err != nil || token.Kind() != '{' {
		return false
	}
	name, err := d.ReadToken()
	return err == nil && (name.String() == "edges" || name.String() == "nodes" && d.PeekKind() != '{')
}

// A Load is a file that has been checked.
type Load struct {
	propgraph.Counts
	batches []*propgraph.Tx
}

// Read checks a file, and divides it into commits as [propgraph.ParseImport] does.
func Read(ctx context.Context, f *textfile.File, partition string, batch int) (l Load, err error) {
	var text bytes.Buffer
	for r := f.Text(ctx); err == nil; r.Release() {
		_, err = io.CopyN(&text, r, 1<<20)
	}
	if !errors.Is(err, io.EOF) {
		return l, err
	}
	l.batches, err = propgraph.ParseImport(partition, text.Bytes(), batch)
	if len(l.batches) == 0 {
		l.batches = []*propgraph.Tx{{}} // to learn the clock
	}
	l.Counts = total(l.batches)
	return l, err
}

func total(batches []*propgraph.Tx) (sum propgraph.Counts) {
	for _, tx := range batches {
		c := tx.Counts()
		sum.StoredNodes = sum.StoredNodes + c.StoredNodes
		sum.StoredEdges = sum.StoredEdges + c.StoredEdges
	}
	return sum
}

// Send writes the file. An error says what was written.
func (l Load) Send(ctx context.Context, w *remote.Writer) (clock graph.Clock, err error) {
	for i, tx := range l.batches {
		clock, err = w.Write(ctx, tx.Write())
		if err != nil {
			return 0, account(err, total(l.batches[:i]))
		}
	}
	return clock, nil
}

func account(err error, written propgraph.Counts) error {
	if errors.Is(err, wire.TooLarge) && strings.Contains(err.Error(), "message") {
		err = fmt.Errorf("%w, with a --batch of fewer nodes and edges, such as 1000", err)
	}
	var report string
	if written != (propgraph.Counts{}) {
		report = fmt.Sprintf("\nWritten: the file's first %d of the nodes and %d of the edges.", written.StoredNodes, written.StoredEdges)
	}
	if errors.Is(err, client.ErrUnknownOutcome) {
		report += "\nThe commit that was under way was written whole or not at all."
	}
	if report == "" {
		return importer.Unwritten(err)
	}
	return fmt.Errorf("%w%s\nNothing else was written. It is safe to run the import again", err, report)
}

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

// Partition returns the partition that an argument names, either as propgraph/NAME or as NAME.
func Partition(argument string) (string, error) {
	path := strings.Trim(argument, "/")
	name := strings.TrimPrefix(path, propgraph.Key+"/")
	if argument != "" && (name == "" || strings.Contains(name, "/") || path == propgraph.Key) {
		return "", fmt.Errorf("EliasDB's JSON holds one partition, such as %s/main, which %q is not", propgraph.Key, argument)
	}
	return name, nil
}

// Recognize reports whether path is a partition's and the file starts with a list of nodes or
// edges. The server would refuse such a file at that path as plain JSON.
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

// An Import is a file that has been checked and divided into commits.
type Import struct {
	propgraph.Counts
	batches []*propgraph.Tx
}

// Parse checks a file, and divides it into commits as [propgraph.ParseImport] does.
func Parse(ctx context.Context, f *textfile.File, partition string, batch int) (Import, error) {
	text, err := readAll(f.Text(ctx))
	if err != nil {
		return Import{}, err
	}
	batches, err := propgraph.ParseImport(partition, text, batch)
	if err != nil {
		return Import{}, err
	}
	if len(batches) == 0 {
		batches = []*propgraph.Tx{{}} // An empty write still returns the clock.
	}
	return Import{Counts: total(batches), batches: batches}, nil
}

// readAll reads a file of any size, by releasing each chunk before the reader's limit applies.
func readAll(r *textfile.Reader) ([]byte, error) {
	var text bytes.Buffer
	for {
		_, err := io.CopyN(&text, r, 1<<20)
		if errors.Is(err, io.EOF) {
			return text.Bytes(), nil
		}
		if err != nil {
			return nil, err
		}
		r.Release()
	}
}

func total(batches []*propgraph.Tx) (sum propgraph.Counts) {
	for _, tx := range batches {
		c := tx.Counts()
		sum.StoredNodes += c.StoredNodes
		sum.StoredEdges += c.StoredEdges
	}
	return sum
}

// Send writes the file. An error says what was written.
func (im Import) Send(ctx context.Context, w *remote.Writer) (clock graph.Clock, err error) {
	for i, tx := range im.batches {
		clock, err = w.Write(ctx, tx.Write())
		if err != nil {
			return 0, withWrittenReport(err, total(im.batches[:i]))
		}
	}
	return clock, nil
}

// withWrittenReport adds to an error how much of the file was written.
func withWrittenReport(err error, written propgraph.Counts) error {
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
		return importer.NothingWritten(err)
	}
	return fmt.Errorf("%w%s\nNothing else was written. It is safe to run the import again", err, report)
}

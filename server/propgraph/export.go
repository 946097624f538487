package propgraph

import (
	"bufio"
	"encoding/base64"
	"io"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// Export writes a partition as EliasDB's JSON, in the order of kinds and keys. Bytes become
// text in base64.
func (v View) Export(w io.Writer, partition string) error {
	_, err := Export(w, partition, viewSource{v})
	return err
}

// Source reads a tree at one clock. The tree may belong to another process.
type Source interface {
	// Keys returns the keys of a branch's children.
	Keys(branch key.Path) ([]string, error)
	// Rows visits a branch's children in order, each with the values and links under it.
	Rows(branch key.Path, visit func(key string, fields map[string]graph.Value) error) error
}

type viewSource struct{ View }

func (v viewSource) Keys(branch key.Path) ([]string, error) { return v.names(branch...) }

func (v viewSource) Rows(branch key.Path, visit func(string, map[string]graph.Value) error) error {
	root := v.root()
	for child := range root.Get(branch...).Children() {
		r, err := readRow(root, ref{branch[1], class(branch[2]), branch[3], child.Key})
		if r != nil {
			err = visit(r.key, r.fields)
		}
		if err != nil {
			return err
		}
	}
	return root.Err()
}

// Export is like [View.Export], but reads from any source. It returns the numbers of nodes and
// edges that it wrote.
func Export(w io.Writer, partition string, source Source) (c Counts, err error) {
	if err := checkName("partition", partition); err != nil {
		return c, err
	}
	// A bufio.Writer returns its first error from every later call, so Flush reports the
	// errors that are ignored here.
	out := bufio.NewWriter(w)
	_, _ = out.WriteString(`{"nodes": [`)
	c.StoredNodes, err = exportClass(out, partition, nodes, source)
	if err != nil {
		return c, err
	}
	_, _ = out.WriteString("\n], \"edges\": [")
	c.StoredEdges, err = exportClass(out, partition, edges, source)
	if err != nil {
		return c, err
	}
	_, _ = out.WriteString("\n]}\n")
	return c, out.Flush()
}

func exportClass(out *bufio.Writer, partition string, c class, source Source) (count int, _ error) {
	branch := key.Path{Key, partition, string(c)}
	kinds, err := source.Keys(branch)
	if err != nil {
		return 0, err
	}
	for _, kind := range kinds {
		err := source.Rows(branch.Child(kind), func(k string, fields map[string]graph.Value) error {
			line := out.AvailableBuffer()
			count++
			if count > 1 {
				line = append(line, ',')
			}
			r := row{ref{partition, c, kind, k}, fields}
			_, err := out.Write(r.appendJSON(append(line, "\n  "...)))
			return err
		})
		if err != nil {
			return count, err
		}
	}
	return count, nil
}

func (r *row) appendJSON(b []byte) []byte {
	b = jsonform.AppendString(append(b, `{"key":`...), r.key)
	b = jsonform.AppendString(append(b, `,"kind":`...), r.kind)
	for _, name := range slices.Sorted(maps.Keys(r.fields)) {
		if name == "key" || name == "kind" || r.isLink(name) {
			continue
		}
		b = append(jsonform.AppendString(append(b, ','), name), ':')
		switch v := r.fields[name]; v.Type() {
		case graph.TypeString:
			b = jsonform.AppendString(b, v.Text())
		case graph.TypeBytes:
			b = jsonform.AppendString(b, base64.StdEncoding.EncodeToString([]byte(v.Text())))
		default:
			b = append(b, v.Text()...)
		}
	}
	return append(b, '}')
}

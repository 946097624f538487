package propgraph

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// Import stores the nodes and edges of EliasDB's JSON in a partition, in one commit. They
// replace existing nodes and edges of the same kind and key, and all others stay.
func (g *Graph) Import(ctx context.Context, partition string, r io.Reader) error {
	text, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	parsed, err := ParseImport(partition, text, 0)
	if err != nil || len(parsed) == 0 {
		return err
	}
	parsed[0].graph = g
	return parsed[0].Commit(ctx)
}

// ParseImport checks EliasDB's JSON and returns the transactions that import it, which must be
// sent in order. Each has at most size nodes and edges. A size of zero means no limit.
func ParseImport(partition string, text []byte, size int) (parsed []*Tx, _ error) {
	if err := checkName("partition", partition); err != nil {
		return nil, err
	}
	file, err := jsonform.Parse(text)
	if err != nil {
		return nil, invalid("%w", err)
	}
	const shape = `EliasDB's JSON is {"nodes": [...], "edges": [...]}`
	if file.Kind != jsonform.Object {
		return nil, invalid("%s, not %s", shape, file)
	}
	lists := map[string][]jsonform.Value{}
	for _, list := range file.Items {
		if list.Name != "nodes" && list.Name != "edges" || list.Kind != jsonform.Array && list.Kind != jsonform.Null {
			return nil, invalid("%s, without %.80q: %s", shape, list.Name, list)
		}
		lists[list.Name] = list.Items
	}
	for _, c := range []class{nodes, edges} {
		for i, item := range lists[c.noun()+"s"] {
			if len(parsed) == 0 || len(parsed[len(parsed)-1].operations) == size {
				parsed = append(parsed, new(Tx))
			}
			r := &row{ref{partition: partition, class: c}, map[string]graph.Value{}}
			err := r.parse(item)
			if err := parsed[len(parsed)-1].store(r, err); err != nil {
				return nil, fmt.Errorf("%s %d (kind %.80q, key %.80q): %w", c.noun(), i+1, r.kind, r.key, err)
			}
		}
	}
	return parsed, nil
}

// endNameAttrs are the attributes that name an edge's nodes and roles. EliasDB accepts a
// number for each of them, as well as a string.
var endNameAttrs = []string{endNames[0].key, endNames[1].key, endNames[0].kind, endNames[1].kind, endNames[0].role, endNames[1].role}

// parse fills r from one node or edge of EliasDB's JSON.
func (r *row) parse(item jsonform.Value) (err error) {
	if item.Kind != jsonform.Object {
		return invalid("it is %s, not an object of attributes", item)
	}
	for _, attr := range item.Items {
		var attrErr error
		isName := attr.Kind == jsonform.String || attr.Kind == jsonform.Number
		switch {
		case attr.Name == "key" && isName:
			r.key = attr.Text
		case attr.Name == "kind" && isName:
			r.kind = attr.Text
		case attr.Name == "key" || attr.Name == "kind":
			attrErr = fmt.Errorf("it is %s, not a string", attr)
		case r.isLink(attr.Name):
			attrErr = errors.New("that name is for the link to the edge's node")
		case attr.Kind == jsonform.String, isName && r.class == edges && slices.Contains(endNameAttrs, attr.Name):
			r.fields[attr.Name] = graph.String(attr.Text)
		default:
			r.fields[attr.Name], attrErr = graph.ParseValue([]byte(attr.Text))
		}
		// Keep parsing after an error, so that the message can include the kind and key.
		if err == nil && attrErr != nil {
			err = invalid("the attribute %.80q: %w", attr.Name, attrErr)
		}
	}
	if err != nil {
		return err
	}
	return r.check()
}

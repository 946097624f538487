package template

import (
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A binding is the operands of a clause as one reader understands them.
type binding struct {
	reader *Reader
	// ids are sorted, and hold zero for null. For ~= they are origins.
	ids []repo.ID
	// keys and patterns go with the clause's texts.
	keys     [][]byte
	patterns []*collate.Pattern
	scratch  []byte
	datatype repo.Datatype
	link     repo.Text
}

func (b *binding) has(id repo.ID) bool {
	_, found := slices.BinarySearch(b.ids, id)
	return found
}

func (c *clause) path() key.Path {
	path := make(key.Path, len(c.texts))
	for i, k := range c.texts {
		path[i] = k.String
	}
	return path
}

func (n *node) comparatorOf(c *clause) collate.Comparator {
	if c.keyword == kwValue {
		return n.valueComparator
	}
	return collate.Default
}

func (r *Reader) bind(n *node, c *clause) *binding {
	if c.binding != nil && c.binding.reader == r {
		return c.binding
	}
	b := &binding{reader: r}
	switch c.keyword {
	case kwName, kwValue:
		b.bindTexts(c, n.comparatorOf(c))
	case kwType:
		for _, name := range c.texts {
			if !name.Valid {
				b.ids = append(b.ids, 0)
			} else if id := r.typeNamed(name.String); id != 0 {
				b.ids = append(b.ids, id)
			}
		}
	case kwPath:
		r.meter.Lookups++
		if id := protocol.Must(r.store.Find(c.path())); id != 0 {
			b.ids = []repo.ID{id}
		}
	case kwLink:
		b.datatype, b.link = r.store.Link(c.path())
	default:
		b.ids = r.resolve(c)
	}
	slices.Sort(b.ids)
	b.ids, c.binding = slices.Compact(b.ids), b
	return b
}

func (b *binding) bindTexts(c *clause, comparator collate.Comparator) {
	for _, t := range c.texts {
		if c.op == similar {
			b.patterns = append(b.patterns, comparator.Pattern(t.String))
		} else {
			b.keys = append(b.keys, comparator.AppendKey(nil, t.String))
		}
	}
}

// resolve returns the primitives that a clause's GUIDs name.
func (r *Reader) resolve(c *clause) []repo.ID {
	ids := slices.Clone(c.ids)
	for _, g := range c.guids {
		r.meter.Reads++
		if id := protocol.Must(r.view.Resolve(g)); id != 0 && c.op == similar {
			ids = append(ids, r.primitive(id).Origin)
		} else if id != 0 {
			ids = append(ids, id)
		}
	}
	if c.absent {
		ids = append(ids, 0)
	}
	return ids
}

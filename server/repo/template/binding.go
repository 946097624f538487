package template

import (
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A binding holds the operands of a clause, resolved against one reader's view.
type binding struct {
	reader *Reader
	// ids are the primitives that the clause names, sorted, with zero for null. For ~=
	// they are the origins of their lineages.
	ids []repo.ID
	// keys holds the sort key of each of the clause's texts. For ~=, patterns holds their
	// prepared patterns instead.
	keys     [][]byte
	patterns []*collate.Pattern
	scratch  []byte // for the sort key of the text that is being tested
	// datatype and link are how the tree stores the operand of link=.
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

// bind returns the binding of a clause of n. The clause caches it for this reader.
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
	b.ids = slices.Compact(b.ids)
	c.binding = b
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
		id := protocol.Must(r.view.Resolve(g))
		if id == 0 {
			continue
		}
		if c.op == similar {
			id = r.primitive(id).Origin
		}
		ids = append(ids, id)
	}
	if c.absent {
		ids = append(ids, 0)
	}
	return ids
}

package vertex

import (
	"iter"
	"math"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// A page is the options of an ls.
type page struct {
	from, to               string
	max                    int
	reverse, count, inline bool
}

var everything = page{from: key.Min, to: key.Max, max: math.MaxInt32}

func pageOf(a *arguments) page {
	p, options := everything, a.object("options")
	p.max = int(min(a.amount(member(options, "max"), math.MaxInt32), math.MaxInt32))
	p.reverse = isSet(member(options, "reverse"))
	p.inline = isSet(member(options, "inline"))
	p.count = isSet(member(options, "justCount")) || isSet(member(options, "returnCount"))
	if start := member(options, "start"); start.Kind == jsonform.Null || start.Text == "" {
		return p
	} else if p.reverse {
		p.to = key.Through(a.name(start))
	} else {
		p.from = key.Ceil(a.name(start))
	}
	return p
}

// rows yields a page of the slots or meta slots of a node that the rules show.
func (t *attempt) rows(n *node, kind string, p page) iter.Seq[graph.Node] {
	const firstBatch = 256
	return func(yield func(graph.Node) bool) {
		if p.max == 0 {
			return
		}
		branch := nodePath(n.id).Child(kind)
		for row := range t.root.Get(branch...).Rows(p.from, p.to, p.reverse, min(p.max, firstBatch)) {
			if row.Kind == graph.KindLeaf && t.sees(branch.Child(row.Key)) {
				p.max--
				if !yield(row) {
					return
				}
			}
			if p.max == 0 || t.failure() != nil {
				return
			}
		}
	}
}

func (t *attempt) ls(n *node, p page) any {
	items, count := []any{}, 0
	for row := range t.rows(n, slotsKey, p) {
		count++
		switch {
		case p.count:
		case p.inline:
			items = append(items, []any{t.spend(row.Key), t.obj(t.readable(n, row.Key))})
		default:
			items = append(items, t.spend(row.Key))
		}
	}
	if p.count {
		return count
	}
	return items
}

// readable returns the node in a slot, or nil unless the user may read it.
func (t *attempt) readable(n *node, name string) *node {
	if child := t.follow(n, name); child != nil && t.rights(child)&mayRead != 0 {
		return child
	}
	return nil
}

// obj returns the values of those children of n, which may be nil, that have one.
func (t *attempt) obj(n *node) any {
	if n == nil {
		return nil
	}
	values := map[string]any{}
	for row := range t.rows(n, slotsKey, everything) {
		child := t.readable(n, row.Key)
		if child == nil {
			continue
		}
		kind, typed := t.meta(child, typeSlot)
		if data, found := t.meta(child, dataSlot); typed && found {
			values[t.spend(row.Key)] = primitive(kind, t.spend(data))
		}
	}
	return values
}

func primitive(kind, data string) any {
	if kind != "Number" && kind != "Date" {
		return data
	}
	data = strings.TrimSpace(data)
	if n, err := strconv.ParseInt(data, 10, 64); err == nil {
		return n
	}
	if f, err := strconv.ParseFloat(data, 64); err == nil && !math.IsNaN(f) && !math.IsInf(f, 0) {
		return f
	}
	return nil // as JSON has it for NaN
}

func (t *attempt) mread(n *node, slot string) any {
	if value, found := t.meta(n, slot); found {
		return t.spend(value)
	}
	return nil
}

func (t *attempt) mls(n *node) any {
	names := []string{}
	for row := range t.rows(n, metaKey, everything) {
		names = append(names, t.spend(row.Key))
	}
	return names
}

func (t *attempt) mlsread(n *node) any {
	values := map[string]string{}
	for row := range t.rows(n, metaKey, everything) {
		values[t.spend(row.Key)] = t.spend(row.Value.Text())
	}
	return values
}

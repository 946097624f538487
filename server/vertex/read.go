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

// A page holds the options of an ls action.
type page struct {
	from, to               string
	max                    int
	reverse, count, inline bool
}

var allRows = page{from: key.Min, to: key.Max, max: math.MaxInt32}

func pageOf(a *arguments) page {
	p := allRows
	options := a.object("options")
	p.max = int(min(a.amount(member(options, "max"), math.MaxInt32), math.MaxInt32))
	p.reverse = isTruthy(member(options, "reverse"))
	p.inline = isTruthy(member(options, "inline"))
	p.count = isTruthy(member(options, "justCount")) || isTruthy(member(options, "returnCount"))
	start := member(options, "start")
	if start.Kind == jsonform.Null || start.Text == "" {
		return p
	}
	if p.reverse {
		p.to = key.Through(a.name(start))
	} else {
		p.from = key.Ceil(a.name(start))
	}
	return p
}

// rows yields one page of a node's slots or meta slots, skipping those that the rules hide.
// The kind is slotsKey or metaKey.
func (t *attempt) rows(n *node, kind string, p page) iter.Seq[graph.Node] {
	const firstBatch = 256
	return func(yield func(graph.Node) bool) {
		if p.max == 0 {
			return
		}
		branch := nodePath(n.id).Child(kind)
		for row := range t.root.Get(branch...).Rows(p.from, p.to, p.reverse, min(p.max, firstBatch)) {
			if row.Kind == graph.KindLeaf && t.isVisible(branch.Child(row.Key)) {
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
	items := []any{}
	count := 0
	for row := range t.rows(n, slotsKey, p) {
		count++
		switch {
		case p.count:
		case p.inline:
			items = append(items, []any{t.countResult(row.Key), t.obj(t.readable(n, row.Key))})
		default:
			items = append(items, t.countResult(row.Key))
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

// obj returns, by slot name, the value of each readable child that has both a type and data.
// It returns nil if n is nil.
func (t *attempt) obj(n *node) any {
	if n == nil {
		return nil
	}
	values := map[string]any{}
	for row := range t.rows(n, slotsKey, allRows) {
		child := t.readable(n, row.Key)
		if child == nil {
			continue
		}
		kind, typed := t.meta(child, typeSlot)
		if data, found := t.meta(child, dataSlot); typed && found {
			values[t.countResult(row.Key)] = typedValue(kind, t.countResult(data))
		}
	}
	return values
}

// typedValue converts a node's data to the JSON value that its type calls for.
func typedValue(kind, data string) any {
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
	return nil // JavaScript would get NaN here, which it writes to JSON as null.
}

func (t *attempt) mread(n *node, slot string) any {
	if value, found := t.meta(n, slot); found {
		return t.countResult(value)
	}
	return nil
}

func (t *attempt) mls(n *node) any {
	names := []string{}
	for row := range t.rows(n, metaKey, allRows) {
		names = append(names, t.countResult(row.Key))
	}
	return names
}

func (t *attempt) mlsread(n *node) any {
	values := map[string]string{}
	for row := range t.rows(n, metaKey, allRows) {
		values[t.countResult(row.Key)] = t.countResult(row.Value.Text())
	}
	return values
}

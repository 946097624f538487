package graffy_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
)

// A model is a tree in plain maps: a branch, or else the leaf.
type model struct {
	children map[string]*model
	leaf     item
}

func (m *model) write(change []item) {
	for _, n := range change {
		switch old := m.children[n.key]; {
		case n.ranged:
			maps.DeleteFunc(m.children, func(k string, _ *model) bool { return n.key <= k && k < after(n.end) })
		case n.children == nil:
			m.children[n.key] = &model{leaf: n}
		case old != nil && old.children != nil:
			old.write(n.children)
		case creates(n):
			m.children[n.key] = &model{children: map[string]*model{}}
			m.children[n.key].write(n.children)
		default:
			delete(m.children, n.key)
		}
	}
}

// creates is false for a change that only deletes by key.
func creates(n item) bool {
	if n.children == nil {
		return !n.ranged
	}
	return slices.ContainsFunc(n.children, creates) || !slices.ContainsFunc(n.children, func(c item) bool { return !c.ranged || c.key == c.end })
}

func (m *model) child(k string) *model {
	if m == nil {
		return nil
	}
	return m.children[k]
}

func (m *model) resolve(root *model) *model {
	if m == nil || m.leaf.path == nil {
		return m
	}
	at := root
	for _, k := range m.leaf.path {
		at = at.child(k).resolve(root)
	}
	return at
}

func (m *model) item() item {
	switch {
	case m == nil:
		return gap(least, least, 0)
	case m.children == nil:
		return m.leaf
	}
	n := item{children: []item{}}
	for _, k := range slices.Sorted(maps.Keys(m.children)) {
		child := m.children[k].item()
		child.key = k
		n.children = append(n.children, child)
	}
	return n
}

func (m *model) read(root *model, asked item) string {
	m = m.resolve(root)
	if asked.children == nil {
		return whole(m.item())
	}
	var words []string
	for _, want := range asked.children {
		if !want.ranged {
			words = append(words, label(want.key)+":"+m.child(want.key).read(root, want))
			continue
		}
		collection := m
		if cursors := m.child(least); cursors != nil {
			collection = cursors
		}
		var found []string
		for _, row := range collection.item().children {
			if min(want.key, want.end) <= row.key && row.key <= max(want.key, want.end) {
				found = append(found, label(row.key)+":"+collection.child(row.key).read(root, want))
			}
		}
		if extra := len(found) - want.limit; want.limit > 0 && extra > 0 && want.key > want.end {
			found = found[extra:]
		} else if want.limit > 0 && extra > 0 {
			found = found[:want.limit]
		}
		words = append(words, "["+strings.Join(found, " ")+"]")
	}
	return braced(words)
}

func TestANaiveCacheStaysRight(t *testing.T) {
	keys := []any{nil, true, -2097152, -2097153, 0, 1.99, 2, 4351, 4351.5, 4352, "", "\x01", "a", "a\x01", "é", []any{1, "a"}}
	filter, post := map[string]any{"tag": "x"}, []item{in("author", ask("name")), ask("title")}
	queries := []item{
		in("index", first(2, post...)),
		in("index", last(3, ask("title"))),
		in("index", rows(after(bytesOf(0)), before(bytesOf("é")), 2)),
		in("values", first(4)),
		in("values", last(4)),
		in("values", rows(bytesOf("a"), bytesOf(0), 0)),
		in("cursors", first(2, post...)),
		in("filtered", flagged(in(filter, last(2, post...)))),
		in("posts", first(2, in("tags", first(2)))),
		in("posts", in("p1", post...), ask("p2")),
		ask("values"),
	}
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			pick := func(from ...any) any { return from[r.IntN(len(from))] }
			aPost, aUser := func() any { return pick("p0", "p1", "p2", "p3") }, func() any { return pick("u0", "u1") }
			// Each run uses only a few keys, so that its writes often collide.
			own := keys[r.IntN(len(keys)-5):]
			own = own[:5+r.IntN(len(own)-4)]
			orGone := func(n item) item {
				a, b := bytesOf(pick(own...)), bytesOf(pick(own...))
				switch r.IntN(8) {
				case 0, 1:
					return gap(n.key, n.key, 0)
				case 2:
					return gap(min(a, b), max(a, b), 0)
				}
				return n
			}
			changes := []func() item{
				func() item { return in("index", orGone(link(pick(own...), "posts", aPost()))) },
				func() item { return in("values", orGone(set(pick(own...), r.IntN(3)))) },
				func() item { return in("values", orGone(set(pick(own...), r.IntN(3)))) },
				func() item {
					return in("cursors", flagged(in(raw(least), orGone(link(pick(own...), "posts", aPost())))))
				},
				func() item { return in("filtered", flagged(in(filter, orGone(link(pick(own...), "posts", aPost()))))) },
				func() item { return in("posts", orGone(in(aPost(), set("title", r.IntN(3))))) },
				func() item { return in("posts", in(aPost(), orGone(link("author", "users", aUser())))) },
				func() item { return in("posts", in(aPost(), in("tags", orGone(set(pick(own...), "t"))))) },
				func() item { return in("posts", set(aPost(), "a value")) },
				func() item { return in("users", orGone(in(aUser(), set("name", r.IntN(3))))) },
				func() item { return in("users", link("u0", "users", "u1")) },
				func() item { return in(pick("index", "values", "posts"), gap(least, greatest, 0)) },
			}
			s, truth := open(t, server.Config{}), &model{children: map[string]*model{}}
			reader, writer := s.dial(""), s.dial("")
			var ids []string
			for _, q := range queries {
				ids = append(ids, newID())
				reader.watches[ids[len(ids)-1]] = &fill{query: []item{q}}
				reader.do(ids[len(ids)-1], "watch", []item{q})
			}
			for step := range 120 {
				change := changes[r.IntN(len(changes))]()
				writer.write(change)
				truth.write([]item{change})
				if r.IntN(4) == 0 {
					continue
				}
				asked := queries[r.IntN(len(queries))]
				equal(t, reader.read(asked), truth.read(truth, in("", asked)))
				for i, q := range queries {
					if got, want := reader.watches[ids[i]].result, truth.read(truth, in("", q)); got != want {
						t.Fatalf("step %d, %s: watch %d has\n%s, want\n%s", step, text(change), i, got, want)
					}
				}
			}
		})
	}
}

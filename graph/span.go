package graph

import (
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
)

// A cut is the place just before a key, or just after it. It stands for the
// bound key.After(k) without building that string. Each place has one cut: the
// one before key.After(k) is always written as the one after k.
type cut struct {
	key   string
	after bool
}

var minCut, maxCut = cut{key: key.Min}, cut{key: key.Max}

func before(k string) cut {
	k, isAfter := strings.CutSuffix(k, "\x01")
	return cut{k, isAfter}
}

func after(k string) cut { return cut{k, true} }

func (c cut) less(d cut) bool {
	order := strings.Compare(c.key, d.key)
	return order < 0 || order == 0 && d.after && !c.after
}

func (c cut) bound() string {
	if c.after {
		return key.After(c.key)
	}
	return c.key
}

// A span is one present key, or a longest run of keys that are all unknown or
// all absent at one clock.
type span struct {
	from, to cut
	fact
}

// key returns the key of a span that is present.
func (s *span) key() string { return s.to.key }

// reserved reports whether all of s, at the top level, belongs to the server.
func (s *span) reserved() bool {
	return key.IsReserved(s.from.key) && !before(key.ReservedTo).less(s.to)
}

// walk visits the spans that make up [from, to), clipped to it, until visit
// returns false. Visit must not change b.
func (b *branch) walk(from, to cut, reverse bool, visit func(span) bool) {
	var held span // a run that the next piece may extend
	holding, more := false, true
	piece := func(s span) bool {
		if from != minCut && s.from.less(from) {
			s.from = from
		}
		if to.less(s.to) {
			s.to = to
		}
		switch {
		case !more || !s.from.less(s.to):
		case holding && s.kind == held.kind && s.clock == held.clock && reverse:
			held.from = s.from
		case holding && s.kind == held.kind && s.clock == held.clock:
			held.to = s.to
		default:
			more = (!holding || visit(held)) && (!s.present() || visit(s))
			held, holding = s, !s.present()
		}
		return more
	}
	if reverse {
		end := maxCut
		b.descend(to.key, func(k string, s *slot) bool {
			piece(span{after(k), end, s.gap.fact()})
			end = before(k)
			return piece(span{end, after(k), s.fact}) && from.less(end)
		})
		piece(span{from: minCut, to: end})
	} else {
		start, state := minCut, gap{}
		var first string
		if from.key != key.Min {
			first, _ = b.floor(from.key)
		}
		b.ascend(first, func(k string, s *slot) bool {
			at := before(k)
			piece(span{start, at, state.fact()})
			start, state = after(k), s.gap
			return piece(span{at, start, s.fact}) && start.less(to)
		})
		piece(span{start, maxCut, state.fact()})
	}
	if more && holding {
		visit(held)
	}
}

// each visits every span of b in ascending order.
func (b *branch) each(visit func(span) bool) { b.walk(minCut, maxCut, false, visit) }

// onlyKeys returns the entries of a small branch that knows of nothing but present keys.
// Most changes are such, and need no walk.
func (b *branch) onlyKeys() []entry {
	if b == nil {
		return nil
	}
	for i := range b.few {
		if e := &b.few[i]; e.gap.known || !e.present() {
			return nil
		}
	}
	return b.few
}

// rows visits the present keys of a counted range in ascending order. Top says
// that b is the root of a tree.
func (b *branch) rows(start, end string, count int, top bool, visit func(span) bool) {
	isRow := func(s span) bool { return s.present() && (!top || !s.reserved()) }
	from, to := before(key.Ceil(start)), before(key.Ceil(end))
	if count < 0 {
		b.walk(from, to, true, func(s span) bool {
			if isRow(s) {
				from, count = s.from, count+1
			}
			return count < 0
		})
	}
	b.walk(from, to, false, func(s span) bool {
		if !isRow(s) {
			return true
		}
		count--
		return visit(s) && count != 0
	})
}

// paint makes [from, to) absent at a clock, whatever was there.
func (b *branch) paint(from, to cut, clock Clock) {
	absent := gap{known: true, clock: clock}
	head, tail := b.at(from.key), b.at(to.key)
	head.gap = absent
	if !from.after {
		head.fact = absent.fact()
	}
	if to.after {
		tail.fact = absent.fact()
	}
	if from.key != to.key {
		var inside []string
		b.ascend(from.key, func(k string, _ *slot) bool {
			if k != from.key && k < to.key {
				inside = append(inside, k)
			}
			return k < to.key
		})
		for _, k := range inside {
			b.remove(k)
		}
		b.setUnlessImplied(from.key, head)
	}
	if to != maxCut {
		b.setUnlessImplied(to.key, tail)
	}
}

// extend is paint for a range that starts right after the last thing that b knows, if that
// is a present key. So it goes when an answer is built. It reports whether that was so.
func (b *branch) extend(from, to cut, clock Clock) bool {
	n := len(b.few)
	if n == 0 || from != after(b.few[n-1].key) || !b.few[n-1].present() || b.few[n-1].gap.known || !from.less(to) {
		return false
	}
	var tail slot
	b.few[n-1].gap = (gap{known: true, clock: clock})
	if to.after {
		tail.fact = b.few[n-1].gap.fact()
	}
	if to != maxCut {
		b.set(to.key, tail)
	}
	return true
}

// setUnlessImplied gives k no slot if the gap before it says the same, so that
// keys that come and go at one clock leave nothing behind.
func (b *branch) setUnlessImplied(k string, s slot) {
	implied := s.fact == s.gap.fact()
	if implied {
		var preceding gap
		b.descend(k, func(other string, s *slot) bool {
			if other != k {
				preceding = s.gap
			}
			return other == k
		})
		implied = preceding == s.gap
	}
	if implied {
		b.remove(k)
	} else {
		b.set(k, s)
	}
}

package graph

import (
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
)

// A cut is a position between keys: just before a key, or just after it. The cut after
// k stands for the bound key.After(k), without allocating that string. Each position has
// one representation, so cuts can be compared with ==: before(key.After(k)) returns the
// cut after k.
type cut struct {
	key   string
	after bool
}

var minCut, maxCut = cut{key: key.Min}, cut{key: key.Max}

func before(k string) cut {
	// Every walk calls this for every key, and strings.CutSuffix costs more than the byte test.
	if last := len(k) - 1; last >= 0 && k[last] == '\x01' {
		return after(k[:last])
	}
	return cut{key: k}
}

func after(k string) cut { return cut{k, true} }

func (c cut) less(d cut) bool {
	order := strings.Compare(c.key, d.key)
	return order < 0 || order == 0 && d.after && !c.after
}

// bound returns the least key above c.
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
	state
}

// keySpan returns the span that holds only k.
func keySpan(k string, st state) span { return span{before(k), after(k), st} }

// key returns the key of a span that is present.
func (s *span) key() string { return s.to.key }

// reserved reports whether all of s, at the top level, belongs to the server.
func (s *span) reserved() bool {
	return key.IsReserved(s.from.key) && !before(key.ReservedTo).less(s.to)
}

// walk visits the spans that make up [from, to), clipped to it, until visit
// returns false. Visit must not change b.
//
// Each slot gives two pieces: its key, and the gap after it. A present key is visited
// at once. An absent or unknown piece is held back as pending, and is extended for as
// long as the next piece has the same kind and clock. The spans thus depend only on
// what b knows, and not on which keys happen to have slots.
func (b *branch) walk(from, to cut, reverse bool, visit func(span) bool) {
	var pending span
	hasPending := false
	more := true // false once visit has ended the walk
	addPiece := func(s span) bool {
		if from != minCut && s.from.less(from) {
			s.from = from
		}
		if to.less(s.to) {
			s.to = to
		}
		if !more || !s.from.less(s.to) {
			return more
		}
		if hasPending && s.kind == pending.kind && s.clock == pending.clock {
			if reverse {
				pending.from = s.from
			} else {
				pending.to = s.to
			}
			return true
		}
		if hasPending {
			more = visit(pending)
		}
		hasPending = !s.present()
		if hasPending {
			pending = s
		} else if more {
			more = visit(s)
		}
		return more
	}
	if reverse {
		gapEnd := maxCut
		b.descend(to.key, func(k string, s *slot) bool {
			addPiece(span{after(k), gapEnd, s.gap.state()})
			gapEnd = before(k)
			if !addPiece(span{gapEnd, after(k), s.state}) {
				return false
			}
			return from.less(gapEnd)
		})
		addPiece(span{from: minCut, to: gapEnd})
	} else {
		gapStart := minCut
		var lastGap gap
		var first string
		if from.key != key.Min {
			first, _ = b.floor(from.key)
		}
		b.ascend(first, func(k string, s *slot) bool {
			gapEnd := before(k)
			addPiece(span{gapStart, gapEnd, lastGap.state()})
			gapStart = after(k)
			lastGap = s.gap
			if !addPiece(span{gapEnd, gapStart, s.state}) {
				return false
			}
			return gapStart.less(to)
		})
		addPiece(span{gapStart, maxCut, lastGap.state()})
	}
	if more && hasPending {
		visit(pending)
	}
}

// each visits every span of b in ascending order.
func (b *branch) each(visit func(span) bool) { b.walk(minCut, maxCut, false, visit) }

// presentEntries returns b's entries if b is small and knows only present keys, and nil
// otherwise. Most changes are like that, and can be merged without a walk.
func (b *branch) presentEntries() []entry {
	if b == nil {
		return nil
	}
	for i := range b.entries {
		if e := &b.entries[i]; e.gap.known || !e.present() {
			return nil
		}
	}
	return b.entries
}

// rows visits the present keys of a counted range in ascending order. The arguments
// are those of [Graph.Rows].
func (b *branch) rows(start, end string, count int, isRoot bool, visit func(span) bool) {
	isRow := func(s span) bool { return s.present() && (!isRoot || !s.reserved()) }
	from, to := before(key.Ceil(start)), before(key.Ceil(end))
	if count < 0 {
		// Walk backwards to find the first of the last -count rows.
		b.walk(from, to, true, func(s span) bool {
			if isRow(s) {
				from = s.from
				count++
			}
			return count < 0
		})
	}
	// A count that is zero or negative here never comes down to zero, so it is no limit.
	b.walk(from, to, false, func(s span) bool {
		if !isRow(s) {
			return true
		}
		count--
		return visit(s) && count != 0
	})
}

// setAbsent makes [from, to) absent at a clock, whatever was there. It removes the slots
// inside the range. The head slot starts the absent gap, and the tail slot ends it and
// keeps what was known from there on.
func (b *branch) setAbsent(from, to cut, clock Clock) {
	absent := gap{known: true, clock: clock}
	head, tail := b.at(from.key), b.at(to.key)
	head.gap = absent
	if !from.after {
		head.state = absent.state()
	}
	if to.after {
		tail.state = absent.state()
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

// appendAbsent is a fast path of setAbsent for building an answer. It applies if the
// last key that b knows is present, and the range starts right after that key. It
// reports whether it applied.
func (b *branch) appendAbsent(from, to cut, clock Clock) bool {
	if len(b.entries) == 0 {
		return false
	}
	last := &b.entries[len(b.entries)-1]
	if from != after(last.key) || !last.present() || last.gap.known || !from.less(to) {
		return false
	}
	last.gap = gap{known: true, clock: clock}
	var tail slot
	if to.after {
		tail.state = last.gap.state()
	}
	if to != maxCut {
		b.set(to.key, tail)
	}
	return true
}

// setUnlessImplied sets the slot of k, or removes it if the preceding gap says the same.
// A key that is added and deleted at one clock therefore leaves no slot behind.
func (b *branch) setUnlessImplied(k string, s slot) {
	implied := s.state == s.gap.state()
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

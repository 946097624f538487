package graph

import (
	"slices"

	"github.com/tidwall/btree"
)

// A branch maps keys to slots. A slot describes its own key and also the gap up
// to the next slot, so a row in a known range costs one slot rather than two.
// Keys before the first slot are unknown, as is all of a nil branch.
//
// Most branches have a few fields and live in a slice; large ones move to a
// B-tree. A branch is changed in place only by the graph that owns it.
type branch struct {
	owner owner
	size  int // of all slots
	few   []entry
	many  *btree.Map[string, *slot] // to slots that never change, so that copying a node is cheap
}

const (
	maxFew      = 16
	btreeDegree = 16
)

type entry struct {
	key string
	slot
}

type slot struct {
	fact
	gap  gap
	size int // estimated bytes, with everything below
}

// A fact is what is known about one key. The clock of a branch is never below
// any clock inside it.
type fact struct {
	kind  Kind
	clock Clock
	value Value
	kids  *branch
}

// A gap is the state of the keys between two slots: unknown, or absent.
type gap struct {
	known bool
	clock Clock
}

func (g gap) fact() fact {
	if g.known {
		return fact{kind: KindAbsent, clock: g.clock}
	}
	return fact{}
}

func (f *fact) present() bool { return f.kind >= KindLeaf }

// newBranch returns an empty branch with room for n slots. Small ones are the most
// common, and take one allocation.
func newBranch(o owner, n int) *branch {
	switch n {
	case 1:
		with := &struct {
			branch
			room [1]entry
		}{}
		with.owner = o
		with.few = with.room[:0]
		return &with.branch
	case 2:
		with := &struct {
			branch
			room [2]entry
		}{}
		with.owner = o
		with.few = with.room[:0]
		return &with.branch
	}
	return &branch{owner: o, few: make([]entry, 0, min(n, maxFew))}
}

// ownedBy returns b if o owns it, and otherwise a copy that o does.
func (b *branch) ownedBy(o owner) *branch {
	switch {
	case b == nil:
		return newBranch(o, 1)
	case b.owner == o:
		return b
	case b.many == nil:
		own := newBranch(o, len(b.few))
		own.size = b.size
		own.few = append(own.few, b.few...)
		return own
	}
	// Copy writes to its receiver, which other goroutines may be reading.
	shared := *b.many
	return &branch{owner: o, size: b.size, many: shared.Copy()}
}

func (b *branch) empty() bool { return b == nil || b.size == 0 }

// above returns the number of entries of few whose key is at most k.
func (b *branch) above(k string) int {
	i := len(b.few)
	for i > 0 && b.few[i-1].key > k {
		i--
	}
	return i
}

// floor returns the last slot whose key is at most k, or nil.
func (b *branch) floor(k string) (at string, found *slot) {
	switch {
	case b == nil:
	case b.many != nil:
		b.many.Descend(k, func(k string, s *slot) bool {
			at, found = k, s
			return false
		})
	default:
		if i := b.above(k); i > 0 {
			return b.few[i-1].key, &b.few[i-1].slot
		}
	}
	return at, found
}

// at returns the slot that k has, or the one that it would have.
func (b *branch) at(k string) slot {
	if b != nil {
		// Equality is quicker to test than order, and most keys that are asked for are there.
		for i := range b.few {
			if b.few[i].key == k {
				return b.few[i].slot
			}
		}
	}
	switch at, s := b.floor(k); {
	case s == nil:
		return slot{}
	case at == k:
		return *s
	default:
		return slot{fact: s.gap.fact(), gap: s.gap}
	}
}

// factOf is the fact of at, and quicker if k has a slot.
func (b *branch) factOf(k string) fact {
	if b != nil && b.many != nil {
		if s, found := b.many.Get(k); found {
			return s.fact
		}
	}
	return b.at(k).fact
}

func (b *branch) slots() int {
	switch {
	case b == nil:
		return 0
	case b.many != nil:
		return b.many.Len()
	}
	return len(b.few)
}

func (b *branch) ascend(from string, visit func(string, *slot) bool) {
	if b == nil {
		return
	}
	if b.many != nil {
		b.many.Ascend(from, visit)
		return
	}
	for i := range b.few {
		if e := &b.few[i]; e.key >= from && !visit(e.key, &e.slot) {
			return
		}
	}
}

func (b *branch) descend(from string, visit func(string, *slot) bool) {
	if b == nil {
		return
	}
	if b.many != nil {
		b.many.Descend(from, visit)
		return
	}
	for i := b.above(from) - 1; i >= 0; i-- {
		if !visit(b.few[i].key, &b.few[i].slot) {
			return
		}
	}
}

// Estimates for Size, which allow for the spare room in slices and B-trees.
const (
	slotBytes   = 136
	branchBytes = 48
)

func (f *fact) slotSize(k string) int {
	if f.kids != nil {
		return slotBytes + len(k) + branchBytes + f.kids.size
	}
	return slotBytes + len(k) + len(f.value.text)
}

// learn gives k a fact, if it is unknown and no later key has a slot. So it goes when an
// answer is built. It reports whether that was so.
func (b *branch) learn(k string, f *fact) bool {
	n := len(b.few)
	switch {
	case n > 0 && b.few[n-1].kind == KindUnknown && b.few[n-1].key == k:
		n--
	case b.many != nil || n == maxFew || n > 0 && (b.few[n-1].gap.known || b.few[n-1].key >= k):
		return false
	default:
		b.grow()
	}
	e, size := &b.few[n], f.slotSize(k)
	b.size += size - e.size
	e.key = k
	e.fact = *f
	e.size = size
	return true
}

func (b *branch) set(k string, s slot) {
	s.size = s.slotSize(k)
	b.size += s.size
	if b.many == nil {
		i := b.above(k)
		if i > 0 && b.few[i-1].key == k {
			b.size -= b.few[i-1].size
			b.few[i-1].slot = s
			return
		}
		if n := len(b.few); n < maxFew {
			b.grow()
			if i < n {
				copy(b.few[i+1:], b.few[i:])
			}
			b.few[i].key, b.few[i].slot = k, s
			return
		}
		b.many = btree.NewMap[string, *slot](btreeDegree)
		for _, e := range b.few {
			b.many.Load(e.key, new(e.slot))
		}
		b.few = nil
	}
	if old, replaced := b.many.Set(k, new(s)); replaced {
		b.size -= old.size
	}
}

// grow adds a zero entry to few.
func (b *branch) grow() {
	if n := len(b.few); n < cap(b.few) {
		b.few = b.few[:n+1]
		return
	}
	old := b.few
	b.few = append(old, entry{})
	clear(old) // which may be part of b, and would keep what it points to
}

func (b *branch) remove(k string) {
	if b.many != nil {
		if old, found := b.many.Delete(k); found {
			b.size -= old.size
		}
	} else if i := b.above(k); i > 0 && b.few[i-1].key == k {
		b.size -= b.few[i-1].size
		b.few = slices.Delete(b.few, i-1, i)
	}
}

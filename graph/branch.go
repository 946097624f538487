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
	many  *btree.Map[string, slot]
}

const (
	maxFew      = 16
	btreeDegree = 12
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

// ownedBy returns b if o owns it, and otherwise a copy that o does.
func (b *branch) ownedBy(o owner) *branch {
	switch {
	case b == nil:
		return &branch{owner: o}
	case b.owner == o:
		return b
	case b.many == nil:
		return &branch{owner: o, size: b.size, few: slices.Clone(b.few)}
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

// floor returns the last entry whose key is at most k.
func (b *branch) floor(k string) (e entry, found bool) {
	b.descend(k, func(k string, s slot) bool {
		e, found = entry{k, s}, true
		return false
	})
	return e, found
}

// at returns the slot that k has, or the one that it would have.
func (b *branch) at(k string) slot {
	e, found := b.floor(k)
	if found && e.key == k {
		return e.slot
	}
	return slot{fact: e.gap.fact(), gap: e.gap}
}

func (b *branch) ascend(from string, visit func(string, slot) bool) {
	if b == nil {
		return
	}
	if b.many != nil {
		b.many.Ascend(from, visit)
		return
	}
	for i := range b.few {
		if e := &b.few[i]; e.key >= from && !visit(e.key, e.slot) {
			return
		}
	}
}

func (b *branch) descend(from string, visit func(string, slot) bool) {
	if b == nil {
		return
	}
	if b.many != nil {
		b.many.Descend(from, visit)
		return
	}
	for i := b.above(from) - 1; i >= 0; i-- {
		if !visit(b.few[i].key, b.few[i].slot) {
			return
		}
	}
}

// Estimates for Size, which allow for the spare room in slices and B-trees.
const (
	slotBytes   = 136
	branchBytes = 48
)

func (b *branch) set(k string, s slot) {
	if s.size = slotBytes + len(k) + len(s.value.text); s.kids != nil {
		s.size += branchBytes + s.kids.size
	}
	b.size += s.size
	if b.many == nil {
		i := b.above(k)
		if i > 0 && b.few[i-1].key == k {
			b.size -= b.few[i-1].size
			b.few[i-1].slot = s
			return
		}
		if len(b.few) < maxFew {
			b.few = slices.Insert(b.few, i, entry{k, s})
			return
		}
		b.many = btree.NewMap[string, slot](btreeDegree)
		for _, e := range b.few {
			b.many.Load(e.key, e.slot)
		}
		b.few = nil
	}
	old, _ := b.many.Set(k, s)
	b.size -= old.size
}

func (b *branch) remove(k string) {
	if b.many != nil {
		old, _ := b.many.Delete(k)
		b.size -= old.size
	} else if i := b.above(k); i > 0 && b.few[i-1].key == k {
		b.size -= b.few[i-1].size
		b.few = slices.Delete(b.few, i-1, i)
	}
}

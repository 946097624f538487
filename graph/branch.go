package graph

import (
	"slices"

	"github.com/tidwall/btree"
)

// A branch maps keys to slots. A slot describes its own key and also the gap up
// to the next slot, so a row in a known range costs one slot rather than two.
// Keys before the first slot are unknown, as is all of a nil branch.
//
// Most branches have only a few slots, and keep them in a sorted slice. A branch that
// outgrows maxEntries moves them to a B-tree. Only the graph that owns a branch may
// change it in place; see [owner].
type branch struct {
	owner   owner
	size    int // the sum of the slots' sizes
	entries []entry
	// tree, if not nil, replaces entries. It holds pointers so that its nodes are cheap
	// to copy. Copies share the slots, which must therefore never be changed.
	tree *btree.Map[string, *slot]
}

const (
	maxEntries  = 16
	btreeDegree = 16
)

type entry struct {
	key string
	slot
}

type slot struct {
	state
	gap  gap
	size int // estimated bytes, with everything below
}

// A state is what is known about one key. The clock of a branch is never below
// any clock inside it.
type state struct {
	kind     Kind
	clock    Clock
	value    Value
	children *branch
}

// A gap describes the keys between two slots, which are all unknown or all absent.
type gap struct {
	known bool
	clock Clock
}

func (g gap) state() state {
	if g.known {
		return state{kind: KindAbsent, clock: g.clock}
	}
	return state{}
}

func (st *state) present() bool { return st.kind >= KindLeaf }

// newBranch returns an empty branch with room for n slots. Branches of one or two
// slots are the most common, so each is allocated together with its entries.
func newBranch(o owner, n int) *branch {
	switch n {
	case 1:
		block := &struct {
			branch
			array [1]entry
		}{}
		block.owner = o
		block.entries = block.array[:0]
		return &block.branch
	case 2:
		block := &struct {
			branch
			array [2]entry
		}{}
		block.owner = o
		block.entries = block.array[:0]
		return &block.branch
	}
	return &branch{owner: o, entries: make([]entry, 0, min(n, maxEntries))}
}

// ownedBy returns b if o owns it, and otherwise a copy that o owns.
func (b *branch) ownedBy(o owner) *branch {
	switch {
	case b == nil:
		return newBranch(o, 1)
	case b.owner == o:
		return b
	case b.tree == nil:
		own := newBranch(o, len(b.entries))
		own.size = b.size
		own.entries = append(own.entries, b.entries...)
		return own
	}
	// Copy writes to its receiver, which other goroutines may be reading.
	shared := *b.tree
	return &branch{owner: o, size: b.size, tree: shared.Copy()}
}

func (b *branch) empty() bool { return b == nil || b.size == 0 }

// countUpTo returns the number of entries whose key is at most k.
func (b *branch) countUpTo(k string) int {
	i := len(b.entries)
	for i > 0 && b.entries[i-1].key > k {
		i--
	}
	return i
}

// floor returns the last slot whose key is at most k, or nil.
func (b *branch) floor(k string) (at string, found *slot) {
	switch {
	case b == nil:
	case b.tree != nil:
		b.tree.Descend(k, func(k string, s *slot) bool {
			at = k
			found = s
			return false
		})
	default:
		if i := b.countUpTo(k); i > 0 {
			return b.entries[i-1].key, &b.entries[i-1].slot
		}
	}
	return at, found
}

// at returns a copy of k's slot. If k has none, it returns the slot that the
// surrounding gap implies.
func (b *branch) at(k string) slot {
	if b != nil {
		// Most look-ups are for keys that have a slot, and testing for equality is quicker
		// than the ordered search in floor.
		for i := range b.entries {
			if b.entries[i].key == k {
				return b.entries[i].slot
			}
		}
	}
	switch at, s := b.floor(k); {
	case s == nil:
		return slot{}
	case at == k:
		return *s
	default:
		return slot{state: s.gap.state(), gap: s.gap}
	}
}

// stateOf returns at(k).state, without copying the slot. It also tries an exact look-up
// in the B-tree first. That pays for reads, but would not in at, since a key that is put
// is often new.
func (b *branch) stateOf(k string) state {
	if b == nil {
		return state{}
	}
	for i := range b.entries {
		if e := &b.entries[i]; e.key == k {
			return e.state
		}
	}
	if b.tree != nil {
		if s, found := b.tree.Get(k); found {
			return s.state
		}
	}
	if _, previous := b.floor(k); previous != nil {
		return previous.gap.state()
	}
	return state{}
}

func (b *branch) slotCount() int {
	switch {
	case b == nil:
		return 0
	case b.tree != nil:
		return b.tree.Len()
	}
	return len(b.entries)
}

// ascend visits the slots whose keys are at least from, until visit returns false.
func (b *branch) ascend(from string, visit func(string, *slot) bool) {
	if b == nil {
		return
	}
	if b.tree != nil {
		b.tree.Ascend(from, visit)
		return
	}
	for i := range b.entries {
		if e := &b.entries[i]; e.key >= from && !visit(e.key, &e.slot) {
			return
		}
	}
}

// descend visits the slots whose keys are at most from, in descending order, until
// visit returns false.
func (b *branch) descend(from string, visit func(string, *slot) bool) {
	if b == nil {
		return
	}
	if b.tree != nil {
		b.tree.Descend(from, visit)
		return
	}
	for i := b.countUpTo(from) - 1; i >= 0; i-- {
		if !visit(b.entries[i].key, &b.entries[i].slot) {
			return
		}
	}
}

// Estimates for Size, which allow for the spare room in slices and B-trees.
const (
	slotBytes   = 136
	branchBytes = 48
)

func (st *state) slotSize(k string) int {
	if st.children != nil {
		return slotBytes + len(k) + branchBytes + st.children.size
	}
	return slotBytes + len(k) + len(st.value.text)
}

// appendKey is a fast path for building an answer, whose keys arrive in ascending
// order. It sets the state of k if k is unknown, no later key has a slot, and the slice
// has room. It reports whether it did so.
func (b *branch) appendKey(k string, st *state) bool {
	i := len(b.entries)
	switch {
	case i > 0 && b.entries[i-1].kind == KindUnknown && b.entries[i-1].key == k:
		i-- // The slot that ends the preceding range is k's own.
	case b.tree != nil || i == maxEntries:
		return false
	case i > 0 && (b.entries[i-1].gap.known || b.entries[i-1].key >= k):
		return false
	default:
		b.grow()
	}
	e := &b.entries[i]
	size := st.slotSize(k)
	b.size += size - e.size
	e.key = k
	e.state = *st
	e.size = size
	return true
}

// set adds or replaces the slot of k, and computes its size.
func (b *branch) set(k string, s slot) {
	s.size = s.slotSize(k)
	b.size += s.size
	if b.tree == nil {
		i := b.countUpTo(k)
		if i > 0 && b.entries[i-1].key == k {
			b.size -= b.entries[i-1].size
			b.entries[i-1].slot = s
			return
		}
		if n := len(b.entries); n < maxEntries {
			b.grow()
			if i < n {
				copy(b.entries[i+1:], b.entries[i:])
			}
			b.entries[i] = entry{k, s}
			return
		}
		b.tree = btree.NewMap[string, *slot](btreeDegree)
		for _, e := range b.entries {
			b.tree.Load(e.key, new(e.slot))
		}
		b.entries = nil
	}
	if old, replaced := b.tree.Set(k, new(s)); replaced {
		b.size -= old.size
	}
}

// grow adds a zero entry to the end of the slice.
func (b *branch) grow() {
	if n := len(b.entries); n < cap(b.entries) {
		b.entries = b.entries[:n+1]
		return
	}
	old := b.entries
	b.entries = append(old, entry{})
	// The old array may be part of b's own allocation (see newBranch), where it would
	// keep its keys and children from being freed.
	clear(old)
}

func (b *branch) remove(k string) {
	if b.tree != nil {
		if old, found := b.tree.Delete(k); found {
			b.size -= old.size
		}
	} else if i := b.countUpTo(k); i > 0 && b.entries[i-1].key == k {
		b.size -= b.entries[i-1].size
		b.entries = slices.Delete(b.entries, i-1, i)
	}
}

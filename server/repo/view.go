package repo

import "github.com/cespare/xxhash/v2"

// View reads the log as it was at one clock. Since the log only grows, a view
// needs no closing and stays valid while the repository is open, even if the
// log is erased.
type View struct {
	history  *history
	clock    Clock
	database uint64
	group    *group // set inside a Tx
}

// Clock returns the number of primitives in the view.
func (v View) Clock() Clock { return v.clock }

// Database returns the id that the GUIDs of new primitives carry.
func (v View) Database() uint64 { return v.database }

// At returns the view at an earlier clock. A later clock gives v itself.
func (v View) At(clock Clock) View {
	v.clock = min(v.clock, clock)
	return v
}

// Latest returns a view of everything that is on disk, in the same log as v.
func (v View) Latest() View {
	h := v.history.head.Load()
	return View{history: v.history, clock: h.clock, database: h.database}
}

// SameLog reports whether no erasure lies between two views.
func (v View) SameLog(other View) bool { return v.history == other.history }

// pending returns the primitive if it is not on disk yet.
func (v View) pending(id ID) *Primitive {
	if v.group == nil || Clock(id) <= v.group.start.clock {
		return nil
	}
	return &v.group.primitives[Clock(id)-v.group.start.clock-1]
}

// Get returns a primitive.
func (v View) Get(id ID) (p Primitive, err error) {
	r := Reader{view: v}
	err = r.Get(id, &p)
	return p, err
}

// Next returns the version that replaced a primitive, or zero if it is the
// newest in the view.
func (v View) Next(id ID) (ID, error) {
	r := Reader{view: v}
	return r.Next(id)
}

// Resolve returns the ID of the primitive with a GUID, or zero if the view
// has none.
func (v View) Resolve(g GUID) (ID, error) {
	id := ID(g.Serial() + 1)
	if g == NewGUID(v.database, g.Serial()) {
		if Clock(id) > v.clock {
			return 0, nil
		}
		// A restored primitive with another GUID may have this ID.
		if p, err := v.Get(id); err != nil || p.GUID == g {
			return p.ID, err
		}
	}
	id = 0
	if v.group != nil {
		id = v.group.foreign[g]
	}
	if id == 0 && v.durableClock() > 0 {
		stored, _, err := v.history.fetch(foreignKey(g))
		if err != nil {
			return 0, err
		}
		d := decoder{rest: stored}
		id = ID(d.fixed(8)) // A missing key decodes as zero.
	}
	if Clock(id) > v.clock {
		return 0, nil
	}
	return id, nil
}

// durableClock returns the clock up to which the view is on disk.
func (v View) durableClock() Clock {
	if v.group != nil {
		return min(v.clock, v.group.start.clock)
	}
	return v.clock
}

// Settled returns the view at the end of the last commit that v holds whole.
// It is v unless v's clock falls inside a commit.
func (v View) Settled() (View, error) {
	for latest := v.Latest(); v.clock > 0 && v.clock < latest.clock; v.clock-- {
		if following, err := latest.Get(ID(v.clock + 1)); err != nil || following.TxStart {
			return v, err
		}
	}
	return v, nil
}

// Checksum returns a hash of the log up to the view's clock. Two logs with the
// same checksum at a clock have the same history up to it. The view must not
// come from a Tx.
func (v View) Checksum() (uint64, error) {
	if h := v.history.head.Load(); h.clock == v.clock {
		return h.checksum, nil
	}
	if v.clock == 0 {
		return 0, nil
	}
	page, slot, err := (&Reader{view: v}).page(ID(v.clock))
	if err != nil {
		return 0, err
	}
	sum := page.checksum
	for i := range slot + 1 {
		sum = chainChecksum(sum, xxhash.Sum64String(page.record(i)))
	}
	return sum, nil
}

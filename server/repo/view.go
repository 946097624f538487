package repo

import "fmt"

// View reads the log as it was at one clock. Since the log only grows, a view
// holds no resources and stays valid while the repository is open.
type View struct {
	repo     *Repo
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

// pending returns the primitive if it is not on disk yet.
func (v View) pending(id ID) *Primitive {
	if v.group == nil || Clock(id) <= v.group.start.clock {
		return nil
	}
	return &v.group.primitives[Clock(id)-v.group.start.clock-1]
}

func (v View) holds(id ID) error {
	if id == 0 || Clock(id) > v.clock {
		return fmt.Errorf("primitive %d of %d: %w", id, v.clock, ErrNotFound)
	}
	return nil
}

func (v View) page(id ID) (p *page, slot int, err error) {
	number, slot := pageOf(id)
	if p, err = v.repo.pages.get(number); err == nil && slot >= len(p.records) {
		err = fmt.Errorf("page %d of the log is too short: %w", number, ErrCorrupt)
	}
	return p, slot, err
}

// Get returns a primitive.
func (v View) Get(id ID) (Primitive, error) {
	if err := v.holds(id); err != nil {
		return Primitive{}, err
	}
	if p := v.pending(id); p != nil {
		return *p, nil
	}
	page, slot, err := v.page(id)
	if err != nil {
		return Primitive{}, err
	}
	p, long, err := decodeRecord(page.records[slot], id, page.base, v.database)
	if long && err == nil {
		if p.Value.String, long, err = fetch(v.repo.db, numberKey(valueSpace, uint64(id))); !long && err == nil {
			err = ErrCorrupt
		}
	}
	if err != nil {
		return Primitive{}, fmt.Errorf("primitive %d: %w", id, err)
	}
	return p, nil
}

// Resolve returns the ID of the primitive with a GUID, or zero if the view
// has none.
func (v View) Resolve(g GUID) (ID, error) {
	id := ID(g.Serial() + 1)
	if g != NewGUID(v.database, g.Serial()) {
		stored, _, err := fetch(v.repo.db, foreignKey(g))
		if err != nil {
			return 0, err
		}
		id = ID((&fields{rest: stored}).fixed(8)) // zero if not found
		if id == 0 && v.group != nil {
			id = v.group.foreign[g]
		}
	}
	if id == 0 || Clock(id) > v.clock {
		return 0, nil
	}
	// The place may be held by a primitive from another database.
	p, err := v.Get(id)
	if p.GUID != g {
		return 0, err
	}
	return id, nil
}

// Next returns the version that replaced a primitive, or zero if it is the
// newest in the view.
func (v View) Next(id ID) (ID, error) {
	if err := v.holds(id); err != nil {
		return 0, err
	}
	var next ID
	if v.group != nil {
		next = v.group.next[id]
	}
	if next == 0 && v.pending(id) == nil {
		page, slot, err := v.page(id)
		if err != nil {
			return 0, err
		}
		if page.next != nil {
			next = page.next[slot]
		}
	}
	if Clock(next) > v.clock {
		return 0, nil
	}
	return next, nil
}

// Newest returns the last version in the view of a primitive's lineage.
func (v View) Newest(id ID) (ID, error) {
	next, err := v.Next(id)
	if next == 0 {
		return id, err
	}
	p, err := v.Get(next)
	if err != nil {
		return 0, err
	}
	return v.lastPosting(term{kind: lineageTerm, id: p.Origin})
}

// Settled returns the view at the end of the last commit that v holds whole.
// It is v unless v's clock falls inside a commit.
func (v View) Settled() (View, error) {
	for latest := v.repo.Latest(); v.clock > 0 && v.clock < latest.clock; v.clock-- {
		if following, err := latest.Get(ID(v.clock + 1)); err != nil || following.TxStart {
			return v, err
		}
	}
	return v, nil
}

// Checksum returns a hash of the log up to the view's clock. Two logs with the
// same checksum at a clock have the same history up to it. The view must not
// be that of a Tx.
func (v View) Checksum() (uint64, error) {
	if h := v.repo.head.Load(); h.clock == v.clock {
		return h.checksum, nil
	}
	if v.clock == 0 {
		return 0, nil
	}
	page, slot, err := v.page(ID(v.clock))
	if err != nil {
		return 0, err
	}
	sum := page.checksum
	for _, record := range page.records[:slot+1] {
		sum = chain(sum, record)
	}
	return sum, nil
}

package repo

import (
	"fmt"
	"time"
)

// Tx is a commit that is running. Its View includes what it has appended.
type Tx struct {
	View
	before savepoint
	isCopy bool
}

// Append adds p to the log and returns it as stored. A zero Datatype becomes
// string if p has a value, and null otherwise. Whatever p points to must exist,
// and its Previous must be the newest of its lineage.
func (tx *Tx) Append(p Primitive) (Primitive, error) {
	p.ID = ID(tx.clock + 1)
	p.Origin = p.ID
	p.Generation = 0
	if !p.Restored {
		p.TxStart = tx.clock == tx.before.clock
	}
	if !p.Value.Valid {
		p.Value = Text{}
	}
	if p.Datatype == 0 {
		p.Datatype = DatatypeNull
		if p.Value.Valid {
			p.Datatype = DatatypeString
		}
	}
	for l, target := range p.Links {
		// Some old dumps have primitives that point to themselves.
		if target > p.ID || target == p.ID && !p.Restored {
			return Primitive{}, fmt.Errorf("%s: %w", Linkage(l), ErrNotFound)
		}
	}
	if err := tx.joinLineage(&p); err != nil {
		return Primitive{}, err
	}
	if err := tx.assignGUID(&p); err != nil {
		return Primitive{}, err
	}
	tx.assignTimestamp(&p)
	tx.group.push(&p)
	tx.clock++
	return p, nil
}

// joinLineage sets the origin and the generation of a new version.
func (tx *Tx) joinLineage(p *Primitive) error {
	if p.Previous == 0 {
		return nil
	}
	previous, err := tx.Get(p.Previous)
	if err != nil {
		return err
	}
	next, err := tx.Next(p.Previous)
	if err != nil {
		return err
	}
	if next != 0 {
		return fmt.Errorf("%s is %w", previous.GUID, ErrOutdated)
	}
	p.Origin = previous.Origin
	p.Generation = previous.Generation + 1
	return nil
}

// assignGUID gives p the GUID that its ID implies, or checks that the GUID it brings is free.
func (tx *Tx) assignGUID(p *Primitive) error {
	if p.ID-1 > maxSerial {
		return fmt.Errorf("the repository is full: it holds %d primitives", tx.clock)
	}
	own := NewGUID(tx.database, uint64(p.ID-1))
	if p.GUID == (GUID{}) || p.GUID == own {
		p.GUID = own
		return nil
	}
	existing, err := tx.Resolve(p.GUID)
	// This database's later GUIDs are reserved for the primitives to come.
	reserved := p.GUID == NewGUID(tx.database, p.GUID.Serial()) && p.GUID.Serial() > own.Serial()
	if existing != 0 || reserved {
		return fmt.Errorf("%s: %w", p.GUID, ErrExists)
	}
	return err
}

// assignTimestamp gives p the next timestamp unless it has one. The repository's time
// advances either way, and never runs backwards.
func (tx *Tx) assignTimestamp(p *Primitive) {
	now := tx.group.end.time
	if p.Restored {
		p.Restored = false
		p.Dated = false
		tx.group.end.time = max(now, p.Timestamp.next())
		return
	}
	if !tx.group.repo.options.Predictable {
		now = max(now, Timestamp(time.Now().Unix())<<counterBits)
	}
	if !p.Dated {
		p.Timestamp = now
	}
	p.Dated = false
	tx.group.end.time = now.next()
}

// Adopt sets the database id of new GUIDs, in a log that is still empty.
func (tx *Tx) Adopt(database uint64) error {
	if tx.clock > 0 {
		return fmt.Errorf("the database id cannot change under %d primitives", tx.clock)
	}
	tx.database = database
	tx.group.end.database = database
	return nil
}

// Report passes v to [Options.Committed] if the commit succeeds.
func (tx *Tx) Report(v any) {
	g := tx.group
	tx.OnDurable(func() { g.reports = append(g.reports, v) })
}

// OnDurable registers f to be called if the commit succeeds. The writer's goroutine calls
// f once the commit's group is on disk, before [Options.Committed].
func (tx *Tx) OnDurable(f func()) { tx.group.onDurable = append(tx.group.onDurable, f) }

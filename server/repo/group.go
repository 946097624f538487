package repo

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// A group holds the changes of the commits that will share one disk sync. Until that
// sync they are visible only through a Tx. writer.go describes a group's life.
type group struct {
	repo       *Repo
	role       *role // as it was when the group began
	history    *history
	start, end head // before and after the group; commit computes end.checksum

	// The appended primitives, and what a Tx needs to look them up.
	primitives []Primitive
	valueBytes int
	next       map[ID]ID // from a versioned primitive to its successor
	foreign    map[GUID]ID
	// postings covers the first indexed primitives. The rest are added when a Tx searches.
	postings pendingPostings
	indexed  int

	// Until commit, batch holds only writes to the Index. index reads through it.
	batch *pebble.Batch
	index Index

	onDurable []func()
	reports   []any
	failure   error // of a rollback, which leaves the group unusable
}

func newGroup(r *Repo) *group {
	g := &group{repo: r, role: r.role.Load(), history: r.history.Load(), next: map[ID]ID{}, foreign: map[GUID]ID{}}
	g.start = *g.history.head.Load()
	g.end = g.start
	g.setBatch(r.db.NewIndexedBatch())
	return g
}

// erase makes an empty group the start of a new history. Timestamps continue from
// those of the old history.
func (g *group) erase() error {
	g.start = head{database: g.start.database, time: g.start.time}
	g.end = g.start
	g.history = g.repo.newHistory(g.start, 0, g.history.pages.limit)
	g.repo.indexCache.reset()
	return g.batch.DeleteRange([]byte{0}, []byte{0xff}, nil)
}

func (g *group) setBatch(batch *pebble.Batch) {
	g.batch = batch
	g.index = Index{from: batch, compactor: g.repo.compactor, cache: &g.repo.indexCache, exact: true}
}

func (g *group) view() View {
	return View{history: g.history, clock: g.end.clock, database: g.end.database, group: g}
}

func (g *group) full() bool {
	return len(g.primitives) >= maxGroupPrimitives || g.valueBytes+g.batch.Len() >= maxGroupBytes
}

// run adds a commit to the group, or records why it was refused. An error is a
// failure of the whole group.
func (g *group) run(c *Commit) error {
	c.err = c.ctx.Err()
	if c.err != nil {
		return nil //nolint:nilerr // The error refuses this commit, not the group.
	}
	if c.mode == Erasing {
		if err := g.erase(); err != nil {
			return err
		}
	}
	tx := &Tx{View: g.view()}
	tx.before = savepoint{g.end, g.batch.Count(), len(g.onDurable)}
	c.err = c.write(tx)
	changesLog := c.mode == Erasing || tx.clock != tx.before.clock
	if c.err == nil && changesLog && g.role.following && !tx.isCopy {
		c.err = ErrFollowing
	}
	if c.err == nil {
		c.clock = g.end.clock
		return g.failure
	}
	if c.mode == Erasing {
		tx.before.indexWrites = 0 // Undo the erasure too.
	}
	return tx.Undo()
}

// A savepoint is the state of a group before a commit.
type savepoint struct {
	head
	indexWrites uint32
	callbacks   int
}

// Undo takes back all that the commit has done so far.
func (tx *Tx) Undo() error {
	g := tx.group
	for ; g.end.clock > tx.before.clock; g.end.clock-- {
		g.pop()
	}
	g.end = tx.before.head
	g.onDurable = g.onDurable[:tx.before.callbacks]
	tx.clock = g.end.clock
	tx.database = g.end.database
	g.failure = errors.Join(g.failure, g.truncateBatch(tx.before.indexWrites))
	return g.failure
}

func (g *group) push(p *Primitive) {
	g.primitives = append(g.primitives, *p)
	g.valueBytes += len(p.Value.String)
	g.end.clock++
	if p.Previous != 0 {
		g.next[p.Previous] = p.ID
	}
	if g.isForeign(p) {
		g.foreign[p.GUID] = p.ID
	}
}

// currentPostings returns the postings of all the group's primitives.
func (g *group) currentPostings() *pendingPostings {
	for ; g.indexed < len(g.primitives); g.indexed++ {
		g.postings.add(&g.primitives[g.indexed])
	}
	return &g.postings
}

func (g *group) pop() {
	last := len(g.primitives) - 1
	p := &g.primitives[last]
	g.valueBytes -= len(p.Value.String)
	delete(g.next, p.Previous)
	delete(g.foreign, p.GUID)
	if g.indexed > last {
		g.postings.remove(p)
		g.indexed = last
	}
	g.primitives = g.primitives[:last]
}

// isForeign reports whether p's GUID differs from the one that its ID implies.
func (g *group) isForeign(p *Primitive) bool {
	return p.GUID != NewGUID(g.end.database, uint64(p.ID-1))
}

// truncateBatch keeps only the first writes of the batch. Pebble has no savepoints, so
// those writes are copied to a new batch.
func (g *group) truncateBatch(writes uint32) error {
	if g.batch.Count() == writes {
		return nil
	}
	g.repo.indexCache.reset()
	kept := g.repo.db.NewIndexedBatch()
	reader := g.batch.Reader()
	for range writes {
		kind, key, value, _, err := reader.Next()
		if err != nil {
			return err
		}
		if kind == pebble.InternalKeyKindSet {
			err = kept.Set(key, value, nil)
		} else {
			err = kept.Delete(key, nil)
		}
		if err != nil {
			return err
		}
	}
	err := errors.Join(g.index.release(), g.batch.Close())
	g.setBatch(kept)
	return err
}

// commit makes the group durable and then visible.
func (g *group) commit() error {
	r := g.repo
	isEmpty := len(g.primitives) == 0 && g.batch.Empty()
	if err := g.index.release(); err != nil || isEmpty {
		return errors.Join(err, g.batch.Close())
	}
	pages, err := g.encode()
	if err != nil {
		return err
	}
	old := r.history.Load()
	replacesLog := old != g.history
	if replacesLog {
		// The old history's views can still search it, and cannot catch up once it is frozen.
		if err := errors.Join(old.catchUp(old.head.Load().clock), setWatermark(g.batch, 0, nil)); err != nil {
			return errors.Join(err, g.batch.Close())
		}
	}
	if err := g.publish(replacesLog); err != nil {
		return errors.Join(err, g.batch.Close())
	}
	if replacesLog {
		r.snapshots.freeze(old)
	}

	g.history.written.Store(uint64(g.end.clock))
	if err := r.disk.write(func() error { return r.db.Apply(g.batch, pebble.Sync) }); err != nil {
		return err
	}

	// The pages come first, so that a view at the new clock never finds an older page
	// in the cache.
	g.history.pages.install(pages)
	g.history.head.Store(new(g.end))
	r.history.Store(g.history)

	for _, f := range g.onDurable {
		f()
	}
	if r.options.Committed != nil {
		r.options.Committed(g.end.clock, g.reports)
	}
	return g.batch.Close()
}

// publish passes the group to the Publisher, if there is one and the log changes.
func (g *group) publish(replacesLog bool) error {
	if g.role.publish == nil || !replacesLog && len(g.primitives) == 0 {
		return nil
	}
	err := g.role.publish(Group{View: g.view(), Start: g.start.clock, Replaces: replacesLog, Checksum: g.end.checksum})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	}
	return nil
}

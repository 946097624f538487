package repo

import (
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"
)

// A group is the commits that will share one disk sync. Until then they are
// visible only through a Tx.
type group struct {
	repo       *Repo
	role       *role
	history    *history
	start, end head // end.checksum is computed by commit
	primitives []Primitive
	valueBytes int
	next       map[ID]ID
	foreign    map[GUID]ID
	postings   pendingPostings
	index      Index
	batch      *pebble.Batch
	onDurable  []func()
	reports    []any
	failure    error
}

func newGroup(r *Repo) *group {
	g := &group{repo: r, role: r.role.Load(), history: r.history.Load(), next: map[ID]ID{}, foreign: map[GUID]ID{}}
	g.start = *g.history.head.Load()
	g.end = g.start
	g.setBatch(r.db.NewIndexedBatch())
	return g
}

// erase makes an empty group the start of a new history. Time goes on.
func (g *group) erase() error {
	g.start = head{database: g.start.database, time: g.start.time}
	g.end, g.history = g.start, newHistory(g.repo.db, g.repo.compactor, g.start, g.history.pages.limit)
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
		return nil //nolint:nilerr // It refuses the commit, not the group.
	}
	if c.mode == Erasing {
		if err := g.erase(); err != nil {
			return err
		}
	}
	tx := &Tx{View: g.view()}
	tx.before = savepoint{g.end, g.batch.Count(), len(g.onDurable)}
	c.err = c.write(tx)
	if c.err == nil && g.role.following && !tx.isCopy && (c.mode == Erasing || tx.clock != tx.before.clock) {
		c.err = ErrFollowing
	}
	if c.err == nil {
		c.clock = g.end.clock
		return g.failure
	}
	if c.mode == Erasing {
		tx.before.indexWrites = 0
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
	g.postings.add(p)
}

func (g *group) pop() {
	last := len(g.primitives) - 1
	p := &g.primitives[last]
	g.valueBytes -= len(p.Value.String)
	delete(g.next, p.Previous)
	delete(g.foreign, p.GUID)
	g.postings.remove(p)
	g.primitives = g.primitives[:last]
}

func (g *group) isForeign(p *Primitive) bool {
	return p.GUID != NewGUID(g.end.database, uint64(p.ID-1))
}

// truncateBatch keeps the first writes of the batch. Pebble has no savepoints,
// so they are copied.
func (g *group) truncateBatch(writes uint32) error {
	if g.batch.Count() == writes {
		return nil
	}
	g.repo.indexCache.reset()
	kept, reader := g.repo.db.NewIndexedBatch(), g.batch.Reader()
	for range writes {
		kind, key, value, _, err := reader.Next()
		if err == nil && kind == pebble.InternalKeyKindSet {
			err = kept.Set(key, value, nil)
		} else if err == nil {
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
	if err := g.index.release(); err != nil || len(g.primitives) == 0 && g.batch.Empty() {
		return errors.Join(err, g.batch.Close())
	}
	pages, err := g.writeLog()
	if err == nil {
		err = errors.Join(g.postings.write(g.batch), g.batch.Set([]byte{headSpace}, g.end.encode(), nil))
	}
	if err != nil {
		return err
	}
	old := r.history.Load()
	if replaces := old != g.history; g.role.publish != nil && (replaces || len(g.primitives) > 0) {
		if err := g.role.publish(Group{g.view(), g.start.clock, replaces, g.end.checksum}); err != nil {
			return errors.Join(fmt.Errorf("%w: %w", ErrUnconfirmed, err), g.batch.Close())
		}
	}
	if old != g.history {
		r.snapshots.freeze(old)
	}
	g.history.written.Store(uint64(g.end.clock))
	if err := r.disk.write(func() error { return r.db.Apply(g.batch, pebble.Sync) }); err != nil {
		return err
	}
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

// A dirtyPage is a page that the group changes, and the bytes that it adds to it.
type dirtyPage struct {
	*page
	added []byte
	isNew bool
}

// writeLog puts the group's primitives into the batch and returns the pages as
// they will be.
func (g *group) writeLog() (map[uint64]*dirtyPage, error) {
	dirty := map[uint64]*dirtyPage{}
	edit := func(id ID) (*dirtyPage, int, error) {
		number, slot := pageOf(id)
		if dirty[number] == nil {
			stored, err := g.history.pages.get(number)
			if err != nil {
				return nil, 0, err
			}
			dirty[number] = &dirtyPage{page: stored.clone()}
		}
		return dirty[number], slot, nil
	}
	var scratch []byte
	for i := range g.primitives {
		p := &g.primitives[i]
		if number, slot := pageOf(p.ID); slot == 0 {
			fresh := &page{number: number, checksum: g.end.checksum, base: p.Timestamp}
			dirty[number] = &dirtyPage{page: fresh, added: appendPageHeader(nil, fresh), isNew: true}
		}
		d, _, err := edit(p.ID)
		if err != nil {
			return nil, err
		}
		scratch = appendRecord(scratch[:0], p, d.base, g.isForeign(p))
		d.addRecord(len(d.stored) + len(d.added))
		d.added = appendRecordEntry(d.added, scratch)
		g.end.checksum = chainChecksum(g.end.checksum, xxhash.Sum64(scratch))
		if p.Previous != 0 {
			d, slot, err := edit(p.Previous)
			if err != nil {
				return nil, err
			}
			d.setNext(slot, p.ID)
			d.added = appendNextEntry(d.added, slot, p.ID)
		}
		if err := g.writeSideKeys(p); err != nil {
			return nil, err
		}
	}
	for number, d := range dirty {
		d.stored += string(d.added)
		write := g.batch.Merge
		if d.isNew {
			write = g.batch.Set
		}
		if err := write(numberKey(pageSpace, number), d.added, nil); err != nil {
			return nil, err
		}
	}
	return dirty, nil
}

// writeSideKeys stores the parts of p that have keys of their own.
func (g *group) writeSideKeys(p *Primitive) (err error) {
	if needsValueKey(p) {
		err = g.batch.Set(numberKey(valueSpace, uint64(p.ID)), []byte(p.Value.String), nil)
	}
	if err == nil && g.isForeign(p) {
		err = g.batch.Set(foreignKey(p.GUID), numberKey(0, uint64(p.ID))[1:], nil)
	}
	return err
}

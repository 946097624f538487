package template

import (
	"errors"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Store is the primitives at one clock, and the tree that some of them form.
type Store interface {
	View() repo.View
	// At returns the store at an earlier clock.
	At(repo.Clock) Store
	// Find returns the tree's node at a path, or zero.
	Find(key.Path) (repo.ID, error)
	// Standing reports whether a primitive's left is or was in the tree. If so, detached
	// says that it has been deleted, even if the primitive has no tombstone yet.
	Standing(*repo.Primitive) (inTree, detached bool, err error)
	// Link returns how a primitive holds a link to a path.
	Link(key.Path) (repo.Datatype, repo.Text)
}

// Meter counts the work of a request.
type Meter struct {
	// Reads and Writes count primitives, Lookups the searches of an index, and
	// Postings the entries that those found.
	Reads, Writes, Lookups, Postings int64

	// Poll, if set, is called at every Interval-th step. An error ends the
	// request, except that one labelled COST may cut a read short if Soft is set.
	Poll     func() error
	Interval int
	Soft     bool
	// Exceeded is the error that cut the read short, if one did.
	Exceeded error

	steps int
}

// Reader evaluates reads of one store. It caches the names of types between reads, and
// must be closed.
type Reader struct {
	store Store
	view  repo.View
	log   *repo.Reader
	types typeCache
	meter *Meter
	// truncatable is the outermost template if a soft limit may cut its set short, and
	// otherwise nil. softLimitErr is set once such a limit is reached. Look-ups for the
	// current candidate still run to their end.
	truncatable    *node
	softLimitErr   error
	freePrimitives []*repo.Primitive
}

// NewReader returns a reader of a store.
func NewReader(store Store) *Reader {
	view := store.View()
	return &Reader{store: store, view: view, log: view.NewReader()}
}

// Close releases the reader.
func (r *Reader) Close() error { return r.log.Close() }

// Read adds the result of a template to a reply. It adds nothing if the
// template has too few or too many matches.
func (r *Reader) Read(read *Read, meter *Meter, reply *protocol.Reply) error {
	n := read.root
	r.meter = meter
	r.truncatable = nil
	r.softLimitErr = nil
	if meter.Soft && n.needs&needProgress != 0 && n.inSerialOrder() {
		r.truncatable = n
	}
	return protocol.Catch(func() {
		s := r.collect(n, nil, n.needs)
		meter.Exceeded = s.truncatedBy
		if !s.succeeds() {
			protocol.Empty.Fail("not found")
		}
		r.render(printer{r, reply}, n.result, s, r.first(s), 0)
	})
}

// ClockAt returns the clock at a time. Timestamps need not rise with the log, so ClockAt
// starts at the primitive with the latest timestamp that is not after t, and includes the
// primitives that follow it up to the first whose timestamp is after t.
func (r *Reader) ClockAt(t repo.Timestamp, meter *Meter) (clock repo.Clock, err error) {
	n := newLookup(&clause{keyword: kwTimestamp, op: less | equal, number: int64(t)}, anyLiveness, anyVersion)
	n.order = []sortKey{{pattern: &pattern{keyword: kwTimestamp}, descending: true}, {pattern: &pattern{keyword: kwGUID}, descending: true}}
	r.meter = meter
	r.truncatable = nil
	err = protocol.Catch(func() {
		clock = repo.Clock(r.find(n))
		for clock < r.view.Clock() && r.primitive(repo.ID(clock+1)).Timestamp <= t {
			clock++
		}
	})
	return clock, err
}

// Step accounts for one unit of work.
func (m *Meter) Step() error {
	m.steps++
	if m.Poll == nil || m.steps < m.Interval {
		return nil
	}
	m.steps = 0
	return m.Poll()
}

// step meters one unit of work. It abandons the request at a limit, unless the limit is soft.
func (r *Reader) step() {
	if err := r.meter.Step(); err != nil && r.truncatable != nil && r.meter.Soft && errors.Is(err, protocol.Cost) {
		r.softLimitErr = err
	} else {
		protocol.Check(err)
	}
}

func (r *Reader) get(id repo.ID, p *repo.Primitive) {
	r.meter.Reads++
	r.step()
	protocol.Check(r.log.Get(id, p))
}

// acquirePrimitive returns a primitive to decode into. Reusing them saves an allocation
// for each set.
func (r *Reader) acquirePrimitive() (p *repo.Primitive) {
	last := len(r.freePrimitives) - 1
	if last < 0 {
		return new(repo.Primitive)
	}
	p = r.freePrimitives[last]
	r.freePrimitives = r.freePrimitives[:last]
	return p
}

func (r *Reader) releasePrimitive(p *repo.Primitive) { r.freePrimitives = append(r.freePrimitives, p) }

func (r *Reader) primitive(id repo.ID) (p repo.Primitive) {
	r.get(id, &p)
	return p
}

// find returns the first match of a template, or zero.
func (r *Reader) find(n *node) repo.ID {
	if s := r.collect(n, nil, needFirst); s.succeeds() && len(s.rows) > 0 {
		return s.rows[0]
	}
	return 0
}

// withReaderAt calls work with a reader of an earlier clock.
func (r *Reader) withReaderAt(clock repo.Clock, work func(*Reader)) {
	if clock >= r.view.Clock() {
		work(r)
		return
	}
	past := NewReader(r.store.At(clock))
	defer past.Close()
	past.meter = r.meter
	past.truncatable = r.truncatable
	work(past)
}

package server_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is what the simulation's clients do, and what must hold of them.

// A device runs one client after another.
type device struct {
	*simulation
	*client.Client
	name    string
	codec   wire.Codec
	file    string // empty if it has none
	cache   int
	queries []query.Query // which it keeps coming back to, so that its cache matters
	stalled bool

	circuits []circuit // guarded by the simulation's lock
	views    []*view   // the first is of the effects
	reads    []*reading
	// The last frame had this clock, in this history.
	clock   graph.Clock
	history timeline
}

// A deed is a write. Each also adds one to its own key under "effects", which
// shows where in the log it is, and how often.
type deed struct {
	name   string
	by     *device
	write  graph.Write
	plain  bool // it does nothing else, so nothing can refuse it
	queued graph.Clock
	// era counts the restores before it was queued.
	era     int
	pending *client.Pending

	committed bool // in some history
	written   graph.Clock
	refusal   error // guarded by the simulation's lock
}

// A view is a watch, and all that its reader has been told.
type view struct {
	query   query.Query
	watcher *client.Watcher[json.RawMessage]
	started chan error
	last    client.Update[json.RawMessage]
	// held is the server's changes put together: the result, less pending writes.
	held *graph.Graph
	// confirmed is when it was last known to be current.
	confirmed instant
	ended     bool
}

type reading struct {
	query  query.Query
	result client.Result[json.RawMessage]
	done   chan error
	era    int
	floor  graph.Clock
}

var effects = query.Fields("effects")

func (d *device) dial(context.Context, string, string) (net.Conn, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.board == nil {
		return nil, errors.New("the server is down")
	}
	c := circuit{newLane(1<<30, asWritten), newLane(d.window, byFrame), d.codec}
	d.circuits = append(d.circuits, c)
	d.board.calls <- &endpoint{in: c.up, out: c.down}
	return &endpoint{in: c.down, out: c.up}, nil
}

func (d *device) connections() []circuit {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.circuits)
}

func (d *device) launch() {
	options := []client.DialOption{client.WithDialer(d.dial), client.WithCache(d.cache), client.OnRefusal(func(w graph.Write, err error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		for name := range w.Children["effects"].Children {
			d.deeds[name].refusal = err
		}
	})}
	options = append(options, client.WithToken(func(context.Context) (string, error) { return d.name, nil }))
	if d.codec == wire.JSON {
		options = append(options, client.WithJSON())
	}
	if d.file != "" {
		options = append(options, client.WithFile(d.file))
	}
	var c *client.Client
	dialled := make(chan error, 1)
	go func() {
		var err error
		c, err = client.Dial(d.t.Context(), "127.0.0.1:1", options...)
		dialled <- err
	}()
	d.settle()
	if len(dialled) == 0 {
		d.flow(d)
	}
	if len(dialled) == 0 {
		d.fail("%s cannot connect", d.name)
	}
	d.must(<-dialled)
	d.Client = c
	d.watch(effects)
}

// relaunch starts the client again from its file: after a crash, as that was
// before Close could save anything.
func (d *device) relaunch(crash bool) {
	before, err := os.ReadFile(d.file)
	d.must(err)
	d.must(d.Close())
	if crash {
		d.must(os.WriteFile(d.file, before, 0o600))
	}
	for _, w := range d.order {
		if w.by == d {
			w.pending = nil
		}
	}
	d.Client = nil
	d.views = nil
	d.reads = nil
	d.clock = 0
	d.launch()
}

func (d *device) watch(q query.Query) {
	d.note("%s watches %v", d.name, q)
	v, c := &view{query: q, started: make(chan error, 1), held: new(graph.Graph)}, d.Client
	d.views = append(d.views, v)
	go func() {
		var err error
		v.watcher, err = client.Watch[json.RawMessage](d.t.Context(), c, client.Query(q))
		v.started <- err
	}()
}

func (d *device) unwatch() {
	if v := pick(d.dice, d.views...); v != d.views[0] && v.started == nil {
		d.note("%s no longer watches %v", d.name, v.query)
		v.watcher.Close()
		v.ended = true
	}
}

func (d *device) read(q query.Query) {
	d.note("%s reads %v", d.name, q)
	r, c := &reading{query: q, done: make(chan error, 1), era: d.era}, d.Client
	if d.isCurrent(d.history) {
		r.floor = d.clock
	}
	d.reads = append(d.reads, r)
	go func() {
		var err error
		r.result, err = client.Read[json.RawMessage](d.t.Context(), c, client.Query(q))
		r.done <- err
	}()
}

func (d *device) queue() {
	w := &deed{name: fmt.Sprintf("w%03d", len(d.order)), by: d, plain: d.oneIn(4), era: d.era, queued: d.model.now().clock}
	w.write = graph.Merge(map[string]graph.Write{})
	if !w.plain {
		w.write = d.write(2)
		if d.oneIn(4) && d.views[0].confirmed.root != nil {
			w.write = w.write.If(d.clock)
			if !d.isCurrent(d.history) {
				w.era = -1 // its condition is from before a restore
			}
		}
		w.write = w.write.At(d.path()...)
	}
	w.write.Children["effects"] = graph.Increment(graph.Int(1)).At(w.name)
	d.note("%s queues %s", d.name, wire.JSON.AppendRequests(nil, wire.Request{Op: wire.OpWrite, Write: w.write}))
	d.mu.Lock()
	d.deeds[w.name] = w
	d.order = append(d.order, w)
	d.mu.Unlock()
	var err error
	w.pending, err = d.Queue(w.write)
	d.must(err)
}

// check holds a client that is at rest against the model.
func (d *device) check() {
	if d.Client == nil {
		return
	}
	for _, v := range d.views {
		d.checkView(v)
	}
	d.views = slices.DeleteFunc(d.views, func(v *view) bool { return v.ended })
	d.reads = slices.DeleteFunc(d.reads, d.checkRead)
	d.checkOwnWrites()
}

// failed reports whether a query has failed, which only a cycle may make it do.
func (d *device) failed(q query.Query, err error) bool {
	if err != nil && (!errors.Is(err, wire.LinkCycle) || !slices.ContainsFunc(d.instants, func(i instant) bool {
		_, err := i.answers(d.name, q)
		return errors.Is(err, graph.ErrCycle)
	})) {
		d.fail("%s: %v failed: %v", d.name, q, err)
	}
	return err != nil
}

func (d *device) checkView(v *view) {
	if len(v.started) > 0 {
		v.ended = d.failed(v.query, <-v.started)
		v.started = nil
	}
	if v.started != nil || v.ended {
		return
	}
	before, verified, news := v.last.Clock, v.confirmed.root, false
	for {
		u, err := v.watcher.Next(d.atOnce)
		if errors.Is(err, context.Canceled) {
			break
		}
		v.ended = d.failed(v.query, err)
		if v.ended {
			return
		}
		v.last = u
		news = true
		if u.Change.Reset {
			v.held = new(graph.Graph)
			v.confirmed = instant{}
			before = 0
			d.tally["resets"]++
		}
		v.held.Put(u.Change.Graph)
		if u.Clock < before || !u.Status.Stale && u.Clock != d.clock {
			d.fail("%s: %v went from clock %d to %d, in a frame at %d", d.name, v.query, before, u.Clock, d.clock)
		}
		d.tally[u.Status.String()+" results"]++
	}
	if !v.last.Status.Stale {
		if was := v.confirmed; was.root != nil {
			if is := d.history.from(was.clock)[0]; d.clock < was.clock || is.root != was.root && is.whole.String() != was.whole.String() {
				d.fail("%s: %v is in another history than at clock %d, without a reset", d.name, v.query, was.clock)
			}
		}
		v.confirmed = d.history.from(d.clock)[0]
	}
	if !news && v.confirmed.root == verified {
		return // neither side of the comparison has changed
	}
	held, err := v.held.JSON(v.query)
	d.must(err)
	// One that has only ever come from the cache may be made of several clocks.
	if v.confirmed.root != nil {
		d.expect(v.query, held, v.confirmed)
	}
	if !v.last.Status.Pending && string(v.last.Value) != string(held) {
		d.fail("%s: %v shows %s as %v, but its changes make %s", d.name, v.query, v.last.Value, v.last.Status, held)
	}
}

func (d *device) expect(q query.Query, got []byte, at instant) {
	if want, err := at.answers(d.name, q); !slices.Contains(want, string(got)) {
		d.fail("%s: %v at clock %d is\n%s, but the model has\n%s, %v", d.name, q, at.clock, got, want, err)
	}
}

func (d *device) checkRead(r *reading) (done bool) {
	if len(r.done) == 0 {
		return false
	}
	if d.failed(r.query, <-r.done) {
		return true
	}
	if got := r.result; got.Status.Stale || got.Clock != d.clock || r.era == d.era && got.Clock < r.floor {
		d.fail("%s: a read that began at clock %d and ended at %d is %v at %d", d.name, r.floor, d.clock, got.Status, got.Clock)
	} else if !got.Status.Pending {
		d.expect(r.query, got.Value, d.history.from(got.Clock)[0])
	}
	return true
}

// checkOwnWrites looks at the effects as the application does, with the overlay.
func (d *device) checkOwnWrites() {
	var shown struct{ Effects map[string]int }
	v := d.views[0]
	if v.started == nil {
		d.must(json.Unmarshal(v.last.Value, &shown))
	}
	for _, w := range d.order {
		if w.by != d {
			continue
		}
		if w.pending != nil {
			if clock, err := w.pending.Wait(d.atOnce); err == nil {
				w.written = clock
				w.pending = nil
			} else if !errors.Is(err, context.Canceled) {
				w.pending = nil
			}
		}
		n, refusal := shown.Effects[w.name], d.refusalOf(w)
		switch {
		case n > 1:
			d.fail("%s shows %s %d times", d.name, w.name, n)
		case v.started != nil || w.era != d.era:
		case refusal != nil && n != 0 && !v.last.Status.Stale && d.State().Pending == 0:
			d.fail("%s still shows %s, which was refused", d.name, w.name)
		case n == 0 && (w.plain || w.written != 0 && !v.last.Status.Stale):
			d.fail("%s does not show its own %s in the %v result %s", d.name, w.name, v.last.Status, v.last.Value)
		}
	}
}

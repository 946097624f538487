package live

import (
	"context"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A draft is a frame in the making. Under the hub's lock it notes one view and
// the versions that go with it. The reading and comparing come afterwards, so
// that a costly request holds up only its own session.
type draft struct {
	*Session
	wire.Frame
	view *cache.View
	// A reconnecting client sends the same token with every watch.
	lastToken wire.ResumeToken
	lastClock graph.Clock
	updates   []update // of the watches that have changed
}

// begin empties d, but for the room in its slices.
func (d *draft) begin(s *Session) {
	clear(d.Parts)
	clear(d.updates)
	*d = draft{Session: s, Frame: wire.Frame{Parts: d.Parts[:0]}, updates: d.updates[:0]}
}

// An update is a watch and its version at the draft's clock. A new watch has
// none if it is the first for its query.
type update struct {
	watch   *watch
	version *version
}

var errAgain = errors.New("the frame must be started again")

// frame makes the next frame in d.
func (s *Session) frame(ctx context.Context, requests []request, d *draft) (*wire.Frame, error) {
	d.begin(s)
	var started []update
	err := errAgain
	for errors.Is(err, errAgain) {
		if s.misplaced {
			s.move()
		}
		var viewer Viewer
		viewer, err = s.Viewer(ctx)
		if err == nil {
			requests, started, err = d.capture(viewer, requests)
		}
	}
	if err == nil {
		d.Token = seal(d.Token, d.Clock, s.viewer.Key())
		d.Settled, err = s.settle(ctx, d.view)
	}
	if err != nil {
		return nil, err
	}
	for _, u := range d.updates {
		change, err := u.version.since(u.watch.sent)
		if err == nil {
			d.noteHidden(ctx, u.watch, u.watch.sent.held, change)
		}
		u.watch.sent = u.version
		if err != nil {
			d.fail(u.watch, err)
		} else if !change.Graph.Empty() {
			d.Parts = append(d.Parts, wire.Part{ID: u.watch.id, Change: change})
		}
	}
	for i, r := range requests {
		part := wire.Part{ID: r.ID}
		err = r.Err
		switch {
		case err != nil:
		case r.Op == wire.OpWrite:
			part.Written = new(graph.Clock)
			*part.Written, err = r.commit.Wait()
		case r.Op == wire.OpRead:
			part.Result = new(wire.Payload)
			part.Result.Graph, err = Read(ctx, s.viewer, d.view, r.Query)
		case r.Op == wire.OpWatch && s.watches[r.ID] == started[i].watch:
			d.start(ctx, started[i], r)
			continue
		case r.Op == wire.OpHello:
			d.resumes(r.Resume)
			part.Result = new(wire.Payload)
		default:
			continue
		}
		if err != nil {
			part = wire.Part{ID: r.ID, Err: wire.ErrorOf(err)}
		}
		d.Parts = append(d.Parts, part)
	}
	// A read that was cut short must not pass for one that failed.
	if len(requests) > 0 && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &d.Frame, nil
}

// capture fixes the frame's clock and starts and ends watches at it. It returns
// the requests to answer, for each of which started has an element. After
// errAgain the session has to move, or has another viewer, and nothing has been done.
func (d *draft) capture(viewer Viewer, requests []request) (_ []request, started []update, err error) {
	h := d.hub
	again, asked := d.newWatches(viewer, d.again), d.newWatches(viewer, requests)
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(requests)+len(again) > 0 {
		h.advance() // so that the answers reflect every write acknowledged before
	}
	for h.token == "" {
		switch token, err := h.tokenAt(h.view, h.view.Clock()); {
		case errors.Is(err, errReplaced):
			h.advance()
		case err != nil:
			return nil, nil, err
		default:
			h.token = token
		}
	}
	d.view, d.Clock, d.Token = h.view, h.view.Clock(), h.token
	for _, w := range d.changed {
		if w.sub != nil && errors.Is(w.sub.version.err, errCostly) {
			w.costly = true
			d.misplaced = true
		}
	}
	if d.misplaced || viewer.Outdated() {
		return requests, nil, errAgain
	}
	d.Reset = d.history != 0 && (d.history != h.view.History() || d.viewer.Key() != viewer.Key())
	d.history = h.view.History()
	d.viewer = viewer
	if d.Reset {
		d.again = append(d.again, d.suspend()...)
		d.settled = 0
		again = d.newWatches(viewer, d.again)
	}
	started = asked
	if len(again) > 0 {
		requests = append(d.again, requests...)
		started = append(again, asked...)
		d.again = nil
	}

	for i, r := range requests {
		switch w := d.watches[r.ID]; {
		case w != nil && r.Op == wire.OpUnwatch && r.Err == nil:
			d.end(w)
		case w != nil:
			// The error will end this id for the client, so it ends here too.
			d.end(w)
			if r.Err == nil && r.commit == nil {
				requests[i].Err = &wire.Error{Code: wire.BadRequest, Message: fmt.Sprintf("the id %d belongs to a watch, which has now ended; use a new id for each request", r.ID)}
			}
		case started[i].watch != nil && d.home.MaxWatches > 0 && len(d.watches) >= d.home.MaxWatches:
			requests[i].Err = &wire.Error{Code: wire.TooMany, Message: fmt.Sprintf("a connection has at most %d watches; end some, or unite their queries", d.home.MaxWatches)}
		case started[i].watch != nil:
			started[i].version = h.join(started[i].watch)
			d.listing.Lock()
			d.watches[r.ID] = started[i].watch
			d.listing.Unlock()
		}
	}
	for _, w := range d.changed {
		w.changed = false
		if w.sub != nil {
			d.updates = append(d.updates, update{w, w.sub.version})
		}
	}
	clear(d.changed)
	d.changed = d.changed[:0]
	return requests, started, nil
}

func (d *draft) newWatches(viewer Viewer, requests []request) []update {
	started := make([]update, len(requests))
	for i, r := range requests {
		if r.Op == wire.OpWatch && r.Err == nil {
			w := &watch{session: d.Session, id: r.ID, query: r.Query, viewer: filter(viewer, r.Query)}
			w.key = w.viewer.Key() + "\n" + r.Query.String()
			started[i].watch = w
			w.costly = d.hub.admitted[w.key]
		}
	}
	return started
}

// end needs the hub's lock.
func (d *draft) end(w *watch) {
	d.hub.leave(w)
	d.listing.Lock()
	delete(d.watches, w.id)
	d.listing.Unlock()
	if w.costly {
		d.misplaced = true
		d.Wake() // to leave the lane now
	}
}

func (d *draft) fail(w *watch, err error) {
	d.Parts = append(d.Parts, wire.Part{ID: w.id, Err: wire.ErrorOf(err)})
	d.hub.mu.Lock()
	defer d.hub.mu.Unlock()
	d.end(w)
}

// start adds the first part of a watch.
func (d *draft) start(ctx context.Context, u update, r request) {
	w, result := u.watch, new(wire.Payload)
	since, resumes := d.resumes(r.Resume)
	var inputs *graph.Graph
	var err error
	w.sent = u.version
	if u.version != nil {
		result, err = u.version.whole()
	} else if result.Graph, inputs, err = read(ctx, w.viewer, d.view, w.query); err == nil {
		d.hub.subscribe(w, d.view, result.Graph, inputs)
	}
	if err != nil {
		d.fail(w, err)
		return
	}
	part := wire.Part{ID: w.id}
	switch {
	case r.held != nil && !d.Reset:
		if held, err := r.held.whole(); err == nil {
			part.Change = d.noteHidden(ctx, w, held.Graph, &wire.Payload{Graph: graph.Diff(held.Graph, result.Graph)})
			if part.Change.Graph.Empty() {
				return
			}
		}
	case resumes && since == d.Clock:
		part.Change = new(wire.Payload)
	case resumes:
		part.Change = d.difference(ctx, w, since, result.Graph)
	}
	if part.Change == nil {
		part.Result = result
	}
	d.Parts = append(d.Parts, part)
}

// noteHidden has the client forget what it has cached, if a change to a watch takes
// away something that the viewer may no longer see. It returns the change.
func (d *draft) noteHidden(ctx context.Context, w *watch, held *graph.Graph, change *wire.Payload) *wire.Payload {
	d.Forget = d.Forget || w.viewer.Key() != "" && hides(ctx, d.view, held, change.Graph)
	return change
}

// resumes returns the clock of a token. One from another history resets the client.
func (d *draft) resumes(token wire.ResumeToken) (since graph.Clock, ok bool) {
	if token == "" || token == d.lastToken {
		return d.lastClock, token != ""
	}
	since, ok = d.hub.recognize(token, d.viewer, d.view)
	if ok {
		d.lastToken = token
		d.lastClock = since
	}
	d.Reset = d.Reset || !ok
	return since, ok
}

package live

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A frameBuilder builds one frame at a time, for any session that its goroutine owns.
//
// A frame has one clock. Everything in it is true at that clock: the changes to the session's
// watches, the results of its reads and new watches, and the number of its last applied write.
// The hub keeps all subscriptions at one view, but only while its lock is free. So a frame is
// built in two phases.
//
// The first phase, capture, holds the hub's lock, and reads nothing for this session:
//
//  1. It fixes the frame's view, and with it the clock and the resume token. If there are requests,
//     it first advances the hub, so that the view has every write that the frame acknowledges.
//     That refreshes subscriptions, which the hub's own goroutine would otherwise do next.
//  2. If the history or the viewer's key differs from the last frame's, what the client holds is
//     void. The frame says reset, and all watches are suspended, to be started again in step 3.
//     Otherwise only the watches that have been evicted from their subscriptions are suspended.
//  3. It starts and ends the watches that the requests name. A new watch joins a subscription at
//     once if that has its query and its viewer's key, and notes that subscription's version.
//  4. It notes the present version of each watch that has changed since the last frame.
//
// Views and versions never change, so the second phase holds no lock while it reads or compares, and a
// costly request holds up only its own session. It takes the hub's lock again only to create a
// subscription or to end a watch that has failed:
//
//  5. Each changed watch gets the difference between the version that it was last sent and the
//     noted one (catch_up.go).
//  6. Each request gets its answer, in order. A new watch without a subscription reads its result
//     from the frame's view, and only then finds or creates a subscription (Hub.subscribe). A resume
//     token that is not valid also makes the frame say reset. That voids what the client has from an earlier
//     connection, and restarts no watch.
//
// Capture gives up after step 1, with nothing else done, if the session has to move to another hub
// or its viewer has been replaced. The builder then moves the session, asks for the viewer again,
// and repeats the capture.
type frameBuilder struct {
	session *Session
	frame   wire.Frame
	view    *cache.View
	// requests are those that the frame answers, after any that start suspended watches again.
	requests []request
	updates  []update
	sealer   sealer

	// validToken is the last resume token that was found valid, and validClock is its clock. A
	// reconnecting client sends the same token with every watch.
	validToken wire.ResumeToken
	validClock graph.Clock
}

// An update is a watch that has changed, and its version at the frame's clock.
type update struct {
	watch   *watch
	version *version
}

// build returns the session's next frame, which answers some requests.
func (b *frameBuilder) build(ctx context.Context, s *Session, requests []request) (*wire.Frame, error) {
	b.begin(s, requests)
	// The builder outlives a send that may block for long, and a view keeps the changes of all
	// later commits in memory.
	defer func() { b.view = nil }()
	for captured := false; !captured; {
		if s.mustMove {
			s.move()
		}
		viewer, err := s.Viewer(ctx)
		if err != nil {
			return nil, err
		}
		captured, err = b.capture(viewer)
		if err != nil {
			return nil, err
		}
	}
	b.frame.Token = b.sealer.seal(b.frame.Token, b.frame.Clock, s.viewer.Key())
	var err error
	b.frame.Settled, err = s.lastAppliedIn(ctx, b.view)
	if err != nil {
		return nil, err
	}
	for _, u := range b.updates {
		b.addUpdate(ctx, u)
	}
	for i := range b.requests {
		b.addAnswer(ctx, &b.requests[i])
	}
	// A read that ctx has cut short must not be reported to the client as one that failed.
	if len(b.requests) > 0 && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return &b.frame, nil
}

// begin empties the builder, but keeps its sealer and the memory of its slices.
func (b *frameBuilder) begin(s *Session, requests []request) {
	clear(b.frame.Parts)
	clear(b.updates)
	*b = frameBuilder{session: s, frame: wire.Frame{Parts: b.frame.Parts[:0]}, requests: requests, updates: b.updates[:0], sealer: b.sealer}
}

// capture is the first phase. It reports false if it has given up.
func (b *frameBuilder) capture(viewer Viewer) (bool, error) {
	s := b.session
	// Making a watch's key takes time, so it is done before the lock is taken.
	s.prepareWatches(viewer, s.restarts)
	s.prepareWatches(viewer, b.requests)
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	if err := b.fixView(); err != nil {
		return false, err
	}
	s.noteCostlyWatches()
	// The viewer is checked after the view is fixed, so the view is never newer than the rules.
	if s.mustMove || viewer.Outdated() {
		return false, nil
	}
	b.resetIfVoid(viewer)
	s.suspendEvicted(viewer)
	if len(s.restarts) > 0 {
		b.requests = append(s.restarts, b.requests...)
		s.restarts = nil
	}
	for i := range b.requests {
		b.startOrEndWatch(&b.requests[i])
	}
	b.noteUpdates()
	return true, nil
}

// prepareWatches gives each request to watch its watch, which is not yet a part of the session.
func (s *Session) prepareWatches(viewer Viewer, requests []request) {
	for i := range requests {
		if r := &requests[i]; r.Op == wire.OpWatch && r.Err == nil {
			r.watch = s.newWatch(viewer, r)
		}
	}
}

// fixView is step 1.
func (b *frameBuilder) fixView() error {
	h := b.session.hub
	if len(b.requests) > 0 || len(b.session.restarts) > 0 {
		h.advance()
	}
	token, err := h.currentToken()
	b.view = h.view
	b.frame.Clock = h.view.Clock()
	b.frame.Token = token
	return err
}

// noteCostlyWatches makes the session move if the hub has evicted a watch as too costly. It needs
// the hub's lock.
func (s *Session) noteCostlyWatches() {
	for _, w := range s.changed {
		if w.evictedTo != "" && !w.isCostly() {
			w.laneKey = w.evictedTo
			s.mustMove = true
		}
	}
}

// suspendEvicted suspends the watches that their subscriptions have evicted. It needs the hub's lock.
func (s *Session) suspendEvicted(viewer Viewer) {
	earlier := len(s.restarts)
	for _, w := range s.changed {
		if w.evicted && s.watches[w.id] == w {
			s.suspend(w)
		}
	}
	s.prepareWatches(viewer, s.restarts[earlier:])
}

// resetIfVoid is step 2.
func (b *frameBuilder) resetIfVoid(viewer Viewer) {
	s := b.session
	isFirstFrame := s.history == 0
	b.frame.Reset = !isFirstFrame && (s.history != b.view.History() || s.viewer.Key() != viewer.Key())
	s.history = b.view.History()
	s.viewer = viewer
	if b.frame.Reset {
		s.lastApplied = 0
		s.suspendWatches()
		s.prepareWatches(viewer, s.restarts)
		// The watches that start again may no longer be costly.
		if s.lane != nil {
			s.mustMove = true
			s.Wake()
		}
	}
}

// startOrEndWatch is step 3 for one request.
func (b *frameBuilder) startOrEndWatch(r *request) {
	s := b.session
	existing, limit := s.watches[r.ID], s.home.MaxWatches
	switch {
	case existing != nil:
		// Unless the request is an unwatch, it reuses the id. Its answer ends that id for the
		// client, so the watch ends here too.
		s.endWatch(existing)
		if r.Op != wire.OpUnwatch && r.Err == nil && r.commit == nil {
			r.Err = wire.BadRequest.Errorf("the id %d belongs to a watch, which has now ended; use a new id for each request", r.ID)
		}
	case r.watch == nil: // it is not a request to watch
	case limit > 0 && len(s.watches) >= limit:
		r.Err = wire.TooMany.Errorf("a connection has at most %d watches; end some, or unite their queries", limit)
	default:
		r.current = s.addWatch(r.watch)
	}
}

// noteUpdates is step 4.
func (b *frameBuilder) noteUpdates() {
	s := b.session
	for _, w := range s.changed {
		w.changed = false
		if w.member != nil { // or else the watch has ended since it changed
			b.updates = append(b.updates, update{w, w.member.sub.version})
		}
	}
	clear(s.changed)
	s.changed = s.changed[:0]
}

func (b *frameBuilder) add(part wire.Part) { b.frame.Parts = append(b.frame.Parts, part) }

// addUpdate is step 5 for one watch.
func (b *frameBuilder) addUpdate(ctx context.Context, u update) {
	change, err := b.catchUp(ctx, u.watch, u.watch.sent, u.version)
	u.watch.sent = u.version
	if err != nil {
		b.failWatch(u.watch, err)
	} else if !change.Graph.Empty() {
		b.add(wire.Part{ID: u.watch.id, Change: change})
	}
}

// addAnswer is step 6 for one request.
func (b *frameBuilder) addAnswer(ctx context.Context, r *request) {
	part, err := wire.Part{ID: r.ID}, r.Err
	switch {
	case err != nil:
	case r.Op == wire.OpWrite:
		part.Written = new(graph.Clock)
		*part.Written, err = r.commit.Wait()
	case r.Op == wire.OpRead:
		part.Result = new(wire.Payload)
		part.Result.Graph, err = Read(ctx, b.session.viewer, b.view, r.Query)
	case r.Op == wire.OpHello:
		b.checkTokenOrReset(r.Resume)
		part.Result = new(wire.Payload)
	case r.Op == wire.OpWatch && b.session.watches[r.ID] == r.watch:
		b.addFirstPart(ctx, r)
		return
	default:
		return // an unwatch has no answer, and neither has a watch that a later request has ended
	}
	if err != nil {
		part = wire.Part{ID: r.ID, Err: wire.ErrorOf(err)}
	}
	b.add(part)
}

// addFirstPart answers a request to watch: with the difference from what the client holds if
// that is possible, and otherwise with the whole result.
func (b *frameBuilder) addFirstPart(ctx context.Context, r *request) {
	resumeClock, resumes := b.checkTokenOrReset(r.Resume)
	result, err := b.firstResult(ctx, r)
	if err != nil {
		b.failWatch(r.watch, err)
		return
	}
	var change *wire.Payload
	switch {
	case r.held != nil && !b.frame.Reset:
		// The watch has been evicted, or has moved to another hub. The client is not told of that.
		change, _ = b.catchUp(ctx, r.watch, r.held, unnumbered(result)) // an error leads to the whole result
		if change != nil && change.Graph.Empty() {
			return
		}
	case resumes:
		change = b.resume(ctx, r.watch, resumeClock, result)
	}
	if change != nil {
		b.add(wire.Part{ID: r.ID, Change: change})
	} else {
		b.add(wire.Part{ID: r.ID, Result: result})
	}
}

// firstResult returns the whole result of a new watch at the frame's clock, and makes sure that
// the watch has a subscription.
func (b *frameBuilder) firstResult(ctx context.Context, r *request) (*wire.Payload, error) {
	w := r.watch
	if r.current != nil {
		w.sent = r.current
		return r.current.whole()
	}
	first, err := w.read(ctx, b.view)
	if err != nil {
		return nil, err
	}
	b.session.hub.subscribe(w, b.view, first)
	return &wire.Payload{Graph: first.answer}, nil
}

// failWatch ends a watch with an error.
func (b *frameBuilder) failWatch(w *watch, err error) {
	b.add(wire.Part{ID: w.id, Err: wire.ErrorOf(err)})
	b.session.hub.mu.Lock()
	defer b.session.hub.mu.Unlock()
	b.session.endWatch(w)
}

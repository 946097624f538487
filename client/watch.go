package client

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// unreadSlack is how many bytes a watch's unread change may have beyond twice its result.
const unreadSlack = 64 << 10

// A watch is the part of a Watcher that does not depend on its type. Frames update it,
// and its reader is the goroutine that calls Next or NextChange. Client.mu guards its
// fields, and the caller of each of its methods holds that lock.
type watch struct {
	id     uint64
	query  query.Query
	wakeup chan struct{} // wakes the reader
	detach func() bool   // stops the watch from ending with its context

	state watchState // changed only by transition
	err   error      // why the watch has ended

	// result is what the server has said. It never includes the overlay.
	result cache.Result
	// While the watch is not live, clock and token say when the result was true, and
	// missedWrites holds the writes that frames have settled since then.
	clock        graph.Clock
	token        wire.ResumeToken
	missedWrites []*Pending

	// unread merges the server's changes since the reader last took one. It is nil if
	// there are none.
	unread *Change
	view   readerView
}

// A readerView is what Next last gave a watch's reader. Next compares with it, in order
// to return when only the status or the overlay has changed.
type readerView struct {
	status Status
	answer *graph.Graph // nil unless status.Pending
	// dirty says that the status or the overlay may have changed since.
	dirty bool
}

// newWatch returns a watch that starts from the cache, if the cache has the whole
// answer to q. The caller holds c.mu.
func (c *Client) newWatch(q query.Query) *watch {
	w := &watch{query: q, wakeup: make(chan struct{}, 1), state: watchEmpty}
	if answer, clock, token := c.cache.lookup(q); answer != nil {
		w.state = watchCached
		w.result = cache.NewResult(q, answer)
		w.clock = clock
		w.token = token
	}
	return w
}

// startWatch asks the server for a watch that lasts until ctx ends.
func (c *Client) startWatch(ctx context.Context, q query.Query) (*watch, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.newWatch(q)
	call := c.newCall(wire.Request{Op: wire.OpWatch, Query: q, Resume: w.token})
	if err := c.enqueueCall(call); err != nil {
		return nil, err
	}
	w.id = call.id
	c.watches[w.id] = w
	w.detach = context.AfterFunc(ctx, func() { c.unwatch(w, context.Cause(ctx)) })
	if !c.connected {
		w.goOffline(c.clock, c.token)
	}
	return w, nil
}

func (w *watch) transition(event watchEvent) { w.state = w.state.after(event) }

func (w *watch) wake() { signal(w.wakeup) }

// goOffline handles the lack of a connection. A live watch records the clock and token
// of the client's last frame, to resume from. A cached result is released to the
// reader, since no better one is coming.
func (w *watch) goOffline(clock graph.Clock, token wire.ResumeToken) {
	switch {
	case w.state.live():
		w.clock = clock
		w.token = token
	case w.state == watchCached:
		answer, _ := w.result.Answer() // This cannot fail, since the cache gave a whole answer.
		w.unread = &Change{Graph: answer.Stamp(w.clock)}
	}
	w.transition(eventOffline)
	w.view.dirty = true
	w.wake()
}

// applyPart applies the watch's part of a frame. If it returns an error, the caller must
// end the watch.
func (w *watch) applyPart(part wire.Part, clock graph.Clock) error {
	var err error
	switch {
	case part.Err != nil:
		return part.Err
	case part.Result != nil:
		err = w.replaceResult(part.Result.Graph, clock)
	case part.Change != nil && w.state.hasResult():
		err = w.changeResult(part.Change.Graph, clock)
	default:
		return nil
	}
	w.transition(eventAnswer)
	w.clock = clock
	w.missedWrites = nil
	w.view.dirty = true
	w.wake()
	return err
}

// replaceResult takes a whole result from the server.
func (w *watch) replaceResult(whole *graph.Graph, clock graph.Clock) error {
	previous := w.result
	w.result = cache.NewResult(w.query, whole)
	switch {
	case !w.state.visible():
		return w.addUnread(whole, clock)
	case w.state.invalid():
		w.unread = &Change{Graph: whole.Stamp(clock), Reset: true}
		return nil
	}

	// The server also sends a whole result when resuming would be costly. That is not a
	// reset, so the reader gets only the difference.
	old, err := previous.Answer()
	if err != nil {
		return err
	}
	difference := graph.Diff(old, whole)
	if difference.Empty() {
		return nil
	}
	return w.addUnread(difference, clock)
}

// changeResult takes a change from the server.
func (w *watch) changeResult(change *graph.Graph, clock graph.Clock) error {
	if err := w.result.Apply(change); err != nil {
		return err
	}
	if !w.state.visible() {
		// The reader's first change is the whole result.
		whole, err := w.result.Answer()
		if err != nil {
			return err
		}
		return w.addUnread(whole, clock)
	}
	if change.Empty() {
		return nil
	}
	return w.addUnread(change, clock)
}

// addUnread merges a change into the one that the reader has yet to take.
func (w *watch) addUnread(change *graph.Graph, clock graph.Clock) error {
	if w.unread == nil {
		w.unread = &Change{Graph: change.Stamp(clock)}
		return nil
	}
	w.unread.Graph.Put(change.Stamp(clock))
	if w.unread.Graph.Size() <= 2*w.result.Size()+unreadSlack {
		return nil
	}
	// The whole result is also a valid change. Using it bounds the cost of a slow reader.
	whole, err := w.result.Answer()
	w.unread.Graph = whole.Stamp(clock)
	return err
}

// takeChange returns and clears w's unread change. The change is empty if there was
// none. The caller holds c.mu.
func (c *Client) takeChange(w *watch) Change {
	var change Change
	if w.unread != nil {
		change = *w.unread
		w.unread = nil
	} else {
		change.Graph = new(graph.Graph)
	}
	change.Clock = w.clock
	if w.state.live() {
		change.Clock = c.clock
	}
	return change
}

// refreshView brings w.view up to date. If the reader has something new to see, it
// returns w's answer with the overlay, and changed is true. The caller holds c.mu.
func (c *Client) refreshView(w *watch) (answer *graph.Graph, changed bool, err error) {
	status := Status{Stale: !w.state.live()}
	writes := c.writesMissingFrom(w)
	mayDiffer := w.state != watchEnded && w.view.dirty && (len(writes) > 0 || status != w.view.status)
	if w.unread == nil && !mayDiffer {
		return nil, false, nil
	}

	answer, err = w.result.Answer()
	if err != nil {
		return nil, true, err
	}
	if len(writes) > 0 {
		predicted := c.predictionFor(w, answer, writes)
		answer, status.Pending = overlay(answer, predicted, w.query)
	}
	changed = w.unread != nil ||
		status != w.view.status ||
		(status.Pending && !graph.Diff(w.view.answer, answer).Empty())

	w.view = readerView{status: status}
	if status.Pending {
		w.view.answer = answer
	}
	return answer, changed, nil
}

// awaitWatch calls poll, under c.mu, each time that w may have changed. It returns when
// poll is ready or fails, or when w or ctx ends.
func (c *Client) awaitWatch(ctx context.Context, w *watch, poll func() (ready bool, err error)) error {
	for {
		c.mu.Lock()
		ready, err := poll()
		if !ready && err == nil {
			err = w.err
		}
		c.mu.Unlock()
		if ready || err != nil {
			return err
		}
		select {
		case <-w.wakeup:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// unwatch ends a watch that the application no longer wants. It drops the unread change,
// and moves a live result to the cache.
func (c *Client) unwatch(w *watch, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.unread = nil
	if w.state == watchEnded {
		return
	}
	if w.state.live() {
		answer, _ := w.result.Answer() // After an error, there is nothing to cache.
		c.cache.add(answer, c.clock, c.token)
	}
	c.endWatch(w, cause)
}

// endWatch ends a watch. The reader still gets the unread change, and then the cause.
// The caller holds c.mu.
func (c *Client) endWatch(w *watch, cause error) {
	if w.state.live() {
		w.clock = c.clock
	}
	w.transition(eventEnd)
	w.err = cause
	delete(c.watches, w.id)
	c.resultsChanged()
	w.detach()
	w.wake()
	// This fails only if the client is closed, and then the server has no watch to end.
	_ = c.enqueueCall(c.newCall(wire.Request{Op: wire.OpUnwatch, ID: w.id}))
}

// unionOfResults returns the union of the results of the watches that include accepts.
// The caller holds c.mu.
func (c *Client) unionOfResults(include func(*watch) bool) *graph.Graph {
	union := new(graph.Graph)
	for _, w := range c.watches {
		if include(w) {
			answer, _ := w.result.Answer() // The watch's own reader gets any error.
			union.Put(answer)
		}
	}
	return union
}

// liveResults returns the union of the results of the live watches, all of which is true
// at c.clock. The caller holds c.mu, and may change the graph.
func (c *Client) liveResults() *graph.Graph {
	if c.liveUnion == nil {
		c.liveUnion = c.unionOfResults(func(w *watch) bool { return w.state.live() })
	}
	return c.liveUnion.Snapshot()
}

// staleResults returns the union of the valid results of the stale watches, each stamped
// with its own clock. The caller holds c.mu.
func (c *Client) staleResults() *graph.Graph {
	union := new(graph.Graph)
	for _, w := range c.watches {
		if w.state == watchStale {
			answer, _ := w.result.Answer() // The watch's own reader gets any error.
			union.Put(answer.Stamp(w.clock))
		}
	}
	return union
}

// resultsChanged records that some watch has a new result, or has ended. The caller
// holds c.mu.
func (c *Client) resultsChanged() {
	c.liveUnion = nil
	c.livePrediction = nil
	c.unsaved = true
	// The prediction for any other watch may have used that watch's result.
	if len(c.queue.unsettled()) > 0 {
		c.overlayChanged()
	}
}

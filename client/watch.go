package client

import (
	"cmp"
	"context"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A watch is the part of a watcher that frames act on, under the client's lock.
type watch struct {
	id     uint64
	query  query.Query
	wakeup chan struct{}
	stop   func() bool // detaches it from its context

	result  cache.Result
	primed  bool // it has a result
	started bool // which its reader may see
	live    bool // which is at the client's clock
	// While it is not live, these say when the result was true.
	clock graph.Clock
	token wire.ResumeToken
	// void says that the client has been reset since then.
	void bool
	// lacks holds the writes that frames have settled since then.
	lacks []*Pending

	// The reader last saw this status, and this answer if that was pending. If
	// doubtful is set, either may have changed although unseen is nil.
	status   Status
	shown    *graph.Graph
	doubtful bool

	unseen *Change
	err    error
}

// prime gives a new watch a result from the cache, if there is one.
func (w *watch) prime(answer *graph.Graph, clock graph.Clock, token wire.ResumeToken) {
	w.primed = answer != nil
	if w.primed {
		w.result = cache.NewResult(w.query, answer)
		w.clock = clock
		w.token = token
	}
}

// reveal lets the reader have what w holds, since the server is not to be had.
func (w *watch) reveal() {
	if w.primed && !w.started && !w.void {
		answer, _ := w.result.Answer() // which is whole
		w.started, w.unseen = true, &Change{Graph: answer.Stamp(w.clock)}
	}
	w.doubtful = true
	w.wake()
}

// present returns w's answer with the pending writes, and whether the reader has
// yet to see it. It needs the client's lock.
func (c *Client) present(w *watch) (answer *graph.Graph, news bool, err error) {
	status, pending := Status{Stale: !w.live}, c.missingFrom(w)
	mayDiffer := w.err == nil && w.doubtful && (len(pending) > 0 || status != w.status)
	if w.unseen == nil && !mayDiffer {
		return nil, false, nil
	}
	answer, err = w.result.Answer()
	if err != nil {
		return nil, true, err
	}
	if len(pending) > 0 {
		answer, status.Pending = overlay(answer, c.prediction(w, answer, pending), w.query)
	}
	news = w.unseen != nil || status != w.status || status.Pending && !graph.Diff(w.shown, answer).Empty()
	w.status = status
	w.shown = nil
	w.doubtful = false
	if status.Pending {
		w.shown = answer
	}
	return answer, news, nil
}

// missingFrom returns the client's writes that w's result does not reflect.
func (c *Client) missingFrom(w *watch) []*Pending {
	pending := c.queue.unsettled()
	if len(w.lacks) == 0 {
		return pending
	}
	// A reset can unsettle a write again.
	lacks := slices.DeleteFunc(slices.Clone(w.lacks), func(p *Pending) bool {
		return p.err != nil || len(pending) > 0 && p.seq >= pending[0].seq
	})
	return append(lacks, pending...)
}

// prediction returns what is known at w's clock, after the pending writes. The
// other watches may hold what those make w need.
func (c *Client) prediction(w *watch, answer *graph.Graph, pending []*Pending) *graph.Graph {
	if !w.live {
		known := c.results(func(other *watch) bool { return other.started && !other.live && other.clock == w.clock })
		known.Put(answer)
		return predict(known, pending)
	}
	if c.predicted == nil {
		c.predicted = predict(c.watched(), pending)
	}
	return c.predicted
}

// await calls take, under the client's lock, until that finds news or w ends.
func (c *Client) await(ctx context.Context, w *watch, take func() (news bool, err error)) error {
	for {
		c.mu.Lock()
		ready, err := take()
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

func (c *Client) takeChange(w *watch) Change {
	change := *cmp.Or(w.unseen, &Change{Graph: new(graph.Graph)})
	w.unseen = nil
	change.Clock = w.clock
	if w.live {
		change.Clock = c.clock
	}
	return change
}

func (w *watch) wake() { signal(w.wakeup) }

func (w *watch) apply(part wire.Part, frame *wire.Frame) (err error) {
	var change *graph.Graph
	// A whole result alone is no reset: one also comes when resuming is costly.
	reset := w.void && w.started && part.Result != nil
	switch {
	case part.Err != nil:
		return part.Err
	case part.Result != nil:
		change = part.Result.Graph
		if w.started && !reset {
			var old *graph.Graph
			old, err = w.result.Answer()
			change = graph.Diff(old, change)
		}
		w.result = cache.NewResult(w.query, part.Result.Graph)
	case part.Change != nil && w.primed:
		change = part.Change.Graph
		err = w.result.Apply(change)
		if err == nil && !w.started {
			change, err = w.result.Answer()
		}
	default:
		return nil
	}
	if err == nil && (!change.Empty() || !w.started || reset) {
		err = w.note(change, frame.Clock, reset)
	}
	w.primed = true
	w.started = true
	w.live = true
	w.void = false
	w.clock = frame.Clock
	w.doubtful = true
	w.lacks = nil
	w.wake()
	return err
}

// note adds a change to what the reader has yet to see.
func (w *watch) note(change *graph.Graph, clock graph.Clock, reset bool) error {
	defer w.wake()
	if w.unseen == nil || reset {
		w.unseen = &Change{Graph: change.Stamp(clock), Reset: reset}
		return nil
	}
	w.unseen.Graph.Put(change.Stamp(clock))
	// The whole result serves as a change too, and does not grow without end.
	if w.unseen.Graph.Size() <= 2*w.result.Size()+1<<16 {
		return nil
	}
	answer, err := w.result.Answer()
	w.unseen.Graph = answer.Stamp(clock)
	return err
}

// unwatch ends a watch at the client's wish.
func (c *Client) unwatch(w *watch, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.unseen = nil
	if w.err != nil {
		return
	}
	if w.live {
		answer, _ := w.result.Answer() // nothing is kept if there is none
		c.past.keep(answer, c.clock, c.token)
	}
	c.endWatch(w, cause)
}

// endWatch needs the client's lock. A change that was not seen yet stays.
func (c *Client) endWatch(w *watch, cause error) {
	if w.live {
		w.live = false
		w.clock = c.clock
	}
	delete(c.watches, w.id)
	w.err = cause
	c.resultsChanged()
	w.stop()
	w.wake()
	_ = c.enqueue(c.prepare(&call{}, wire.Request{Op: wire.OpUnwatch, ID: w.id})) // it fails only once closed
}

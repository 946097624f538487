package client

import (
	"context"
	"errors"
	"iter"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Change is what has happened to a watch since it was last looked at.
type Change struct {
	// Graph holds the nodes that the server sent, each with its frame's clock.
	// Put into a graph in order, changes keep it able to answer the query. The
	// first is the whole result.
	Graph *graph.Graph
	// Clock is when the result, with this change, was true.
	Clock graph.Clock
	// Reset says that the server's history was replaced, as by a restored backup.
	// Earlier changes are void, clocks may be lower, and Graph is the whole result.
	Reset bool
}

// Update is a watch's whole result, and the change that led to it.
type Update[T any] struct {
	Result[T]
	Change Change
}

// Watcher follows one query. It has no queue: a reader that is slow gets the
// latest result, and the changes in between as one.
type Watcher[T any] struct {
	client    *Client
	selection selection
	watch     *watch
}

// A watch is the part of a watcher that frames act on, under the client's lock.
type watch struct {
	id     uint64
	query  query.Query
	wakeup chan struct{}
	stop   func() bool // detaches it from its context

	result  cache.Result
	started bool // it has a result
	live    bool // which is at the client's clock
	// While it is not live, these say when the result was true.
	clock graph.Clock
	token wire.ResumeToken
	// void says that the client has been reset since then.
	void bool

	unseen *Change
	err    error
}

// Watch follows the data that T and the options select, until ctx ends or the
// watcher is closed. It returns once the first result is ready for Next.
func Watch[T any](ctx context.Context, c *Client, options ...Option) (*Watcher[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return nil, err
	}
	w := &watch{query: s.plain, wakeup: make(chan struct{}, 1)}
	k := c.prepare(&call{}, wire.Request{Op: wire.OpWatch, Query: w.query})
	c.mu.Lock()
	if err = c.enqueue(k); err == nil {
		w.id, c.watches[k.id] = k.id, w
		w.stop = context.AfterFunc(ctx, func() { c.unwatch(w, context.Cause(ctx)) })
	}
	c.mu.Unlock()
	if err == nil {
		err = c.await(context.WithoutCancel(ctx), w, func() error { return nil })
	}
	if err != nil {
		return nil, err
	}
	return &Watcher[T]{c, s, w}, nil
}

// Next returns the result, waiting until it has changed since the last call.
// An error from the server ends the watch; one of ctx or of decoding does not.
func (w *Watcher[T]) Next(ctx context.Context) (u Update[T], err error) {
	var answer *graph.Graph
	err = w.client.await(ctx, w.watch, func() (err error) {
		u.Change = w.client.takeChange(w.watch)
		answer, err = w.watch.result.Answer()
		return err
	})
	if err == nil {
		u.Result, err = decode[T](&w.selection, answer, u.Change.Clock)
	}
	return u, err
}

// NextChange is like Next without the whole result, so its cost does not grow
// with the size of that.
func (w *Watcher[T]) NextChange(ctx context.Context) (change Change, err error) {
	err = w.client.await(ctx, w.watch, func() error {
		change = w.client.takeChange(w.watch)
		return nil
	})
	return change, err
}

// Updates yields what Next returns. It ends after an error, and without one
// when the watcher or the client is closed.
func (w *Watcher[T]) Updates(ctx context.Context) iter.Seq2[Update[T], error] {
	return func(yield func(Update[T], error) bool) {
		for {
			u, err := w.Next(ctx)
			if errors.Is(err, ErrClosed) || !yield(u, err) || err != nil {
				return
			}
		}
	}
}

// Close ends the watch.
func (w *Watcher[T]) Close() { w.client.unwatch(w.watch, ErrClosed) }

// await calls take, under the client's lock, once w has an unseen change.
func (c *Client) await(ctx context.Context, w *watch, take func() error) error {
	for {
		c.mu.Lock()
		ready, err := w.unseen != nil, w.err
		if ready {
			err = take()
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
	change := *w.unseen
	if w.unseen, change.Clock = nil, w.clock; w.live {
		change.Clock = c.clock
	}
	return change
}

func (w *watch) wake() {
	select {
	case w.wakeup <- struct{}{}:
	default:
	}
}

func (w *watch) apply(part wire.Part, frame *wire.Frame) (err error) {
	var change *graph.Graph
	// A whole result alone is no reset: one also comes when resuming is costly.
	reset := w.void && part.Result != nil
	switch {
	case part.Err != nil:
		return part.Err
	case part.Result != nil:
		if change = part.Result.Graph; w.started && !reset {
			var old *graph.Graph
			old, err = w.result.Answer()
			change = graph.Diff(old, change)
		}
		w.result = cache.NewResult(w.query, part.Result.Graph)
	case part.Change != nil && w.started:
		change = part.Change.Graph
		err = w.result.Apply(change)
	default:
		return nil
	}
	if err == nil && (!change.Empty() || !w.started || reset) {
		err = w.note(change, frame.Clock, reset)
	}
	w.started, w.live, w.void, w.clock = true, true, false, frame.Clock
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
	if w.unseen = nil; w.err != nil {
		return
	}
	if w.live {
		answer, _ := w.result.Answer() // nothing is kept if there is none
		c.past = c.past.With(answer.Stamp(c.clock))
	}
	c.endWatch(w, cause)
}

// endWatch needs the client's lock. A change that was not seen yet stays.
func (c *Client) endWatch(w *watch, cause error) {
	if w.live {
		w.live, w.clock = false, c.clock
	}
	delete(c.watches, w.id)
	w.err, c.current = cause, nil
	w.stop()
	w.wake()
	_ = c.enqueue(c.prepare(&call{}, wire.Request{Op: wire.OpUnwatch, ID: w.id})) // it fails only once closed
}

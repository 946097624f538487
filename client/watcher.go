package client

import (
	"context"
	"errors"
	"iter"

	"github.com/winnow-sync/winnow/graph"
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

// Update is a watch's whole result, and the server's change that led to it. That
// is empty if only the status or the client's pending writes have changed.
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

// Watch follows the data that T and the options select, until ctx ends or the
// watcher is closed. It returns once the first result is ready for Next: the
// server's or, while there is no connection, the cache's if that has all of it.
func Watch[T any](ctx context.Context, c *Client, options ...Option) (*Watcher[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return nil, err
	}
	w := &watch{query: s.plain, wakeup: make(chan struct{}, 1)}
	c.mu.Lock()
	w.prime(c.past.recall(w.query))
	k := c.prepare(&call{}, wire.Request{Op: wire.OpWatch, Query: w.query, Resume: w.token})
	err = c.enqueue(k)
	if err == nil {
		w.id, c.watches[k.id] = k.id, w
		w.stop = context.AfterFunc(ctx, func() { c.unwatch(w, context.Cause(ctx)) })
		if !c.connected {
			w.reveal()
		}
	}
	c.mu.Unlock()
	if err == nil {
		err = c.await(context.WithoutCancel(ctx), w, func() (bool, error) { return w.unseen != nil, nil })
	}
	if err != nil {
		return nil, err
	}
	return &Watcher[T]{c, s, w}, nil
}

// Next returns the result, waiting until it or its status has changed since the last call.
// An error from the server ends the watch; one of ctx or of decoding does not.
func (w *Watcher[T]) Next(ctx context.Context) (u Update[T], err error) {
	var answer *graph.Graph
	err = w.client.await(ctx, w.watch, func() (news bool, err error) {
		answer, news, err = w.client.present(w.watch)
		if news {
			u.Change = w.client.takeChange(w.watch)
			u.Status = w.watch.status
		}
		return news, err
	})
	if err == nil {
		u.Result, err = decode[T](&w.selection, answer, u.Change.Clock, u.Status)
	}
	return u, err
}

// NextChange returns the server's next change. Unlike that of Next, its cost does
// not grow with the size of the result.
func (w *Watcher[T]) NextChange(ctx context.Context) (change Change, err error) {
	err = w.client.await(ctx, w.watch, func() (news bool, _ error) {
		news = w.watch.unseen != nil
		if news {
			change = w.client.takeChange(w.watch)
		}
		return news, nil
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

package client

import (
	"context"
	"errors"
	"iter"

	"github.com/winnow-sync/winnow/graph"
)

// Change is what has happened to a watch's result since the last call of Next or NextChange.
type Change struct {
	// Graph holds the nodes that the server sent, each with its frame's clock.
	// The first change is the whole result. A graph that is given every change, in
	// order, can always answer the query.
	Graph *graph.Graph
	// Clock is when the result, with this change, was true.
	Clock graph.Clock
	// Reset says that the server's history was replaced, as by a restored backup.
	// Earlier changes no longer apply, clocks may be lower, and Graph is the whole result.
	Reset bool
}

// Update is a watch's whole result, and the server's change that led to it. The change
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
// watcher is closed. It returns once the first result is ready for Next.
// That result comes from the server. While there is no connection it comes from the
// cache, if the cache has all of it.
func Watch[T any](ctx context.Context, c *Client, options ...Option) (*Watcher[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return nil, err
	}
	w, err := c.startWatch(ctx, s.plain)
	if err != nil {
		return nil, err
	}
	// The end of ctx ends the watch, and that ends this wait with the context's cause.
	err = c.awaitWatch(context.WithoutCancel(ctx), w, func() (bool, error) { return w.unread != nil, nil })
	if err != nil {
		return nil, err
	}
	return &Watcher[T]{client: c, selection: s, watch: w}, nil
}

// Next returns the result, waiting until it or its status has changed since the last call.
// An error from the server ends the watch. An error from ctx or from decoding does not.
func (w *Watcher[T]) Next(ctx context.Context) (u Update[T], err error) {
	var answer *graph.Graph
	err = w.client.awaitWatch(ctx, w.watch, func() (changed bool, err error) {
		answer, changed, err = w.client.refreshView(w.watch)
		if changed {
			u.Change = w.client.takeChange(w.watch)
			u.Status = w.watch.view.status
		}
		return changed, err
	})
	if err != nil {
		return u, err
	}
	u.Result, err = decode[T](&w.selection, answer, u.Change.Clock, u.Status)
	return u, err
}

// NextChange returns the server's next change. Unlike Next, it does not cost more for a
// larger result.
func (w *Watcher[T]) NextChange(ctx context.Context) (change Change, err error) {
	err = w.client.awaitWatch(ctx, w.watch, func() (bool, error) {
		if w.watch.unread == nil {
			return false, nil
		}
		change = w.client.takeChange(w.watch)
		return true, nil
	})
	return change, err
}

// Updates yields what Next returns. It ends after yielding an error. It ends without an
// error when the watcher or the client is closed.
func (w *Watcher[T]) Updates(ctx context.Context) iter.Seq2[Update[T], error] {
	return func(yield func(Update[T], error) bool) {
		for {
			u, err := w.Next(ctx)
			if errors.Is(err, ErrClosed) {
				return
			}
			more := yield(u, err)
			if !more || err != nil {
				return
			}
		}
	}
}

// Close ends the watch.
func (w *Watcher[T]) Close() { w.client.unwatch(w.watch, ErrClosed) }

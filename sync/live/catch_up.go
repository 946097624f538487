package live

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A client catches up in one way: it is sent version.since, the difference between the version
// that it holds and the present one. The cases differ only in where the held version comes from.
// For a connected client, however slow, and across a move to another hub, it is the version that
// the watch was last sent. For a client that resumes, it is read from the past.

// catchUp returns the change from the version that a connected client holds to the present one.
// If that change takes away data which the store still has, the rules have hidden it, and the
// frame tells the client to forget what it has cached.
func (b *frameBuilder) catchUp(ctx context.Context, w *watch, held, current *version) (*wire.Payload, error) {
	change, err := current.since(held)
	if err != nil {
		return nil, err
	}
	if !b.frame.Forget && w.viewer.Key() != "" {
		b.frame.Forget = slices.ContainsFunc(change.removedFrom(held), func(at key.Path) bool { return mayExist(ctx, b.view, at) })
	}
	return change.payload, nil
}

// resume returns the change from a watch's result at an earlier clock to its present result. It
// returns nil if the client must get the whole result instead.
func (b *frameBuilder) resume(ctx context.Context, w *watch, clock graph.Clock, result *wire.Payload) *wire.Payload {
	if clock == b.frame.Clock {
		return new(wire.Payload)
	}
	hub, isFiltered := b.session.hub, w.viewer.Key() != ""
	// Reading the past may take a few times the work of reading the present result.
	budget := 10_000 + result.Graph.Size()/32
	past, inputs, err := read(ctx, w.viewer, hub.store.Past(clock, budget), w.query)
	if err != nil || hub.historyHasChanged(b.view) {
		// Nothing tells whether the rules have hidden anything since.
		b.frame.Forget = b.frame.Forget || isFiltered
		return nil
	}
	held := unnumbered(&wire.Payload{Graph: past})
	change, _ := unnumbered(result).since(held) // neither has an error
	// A client can offer its token with any query, any number of times. So the answer must not
	// name what the rules have hidden since, nor tell whether that still exists.
	if isFiltered && len(change.removedFrom(held)) > 0 && !inputsStillHold(ctx, b.view, inputs) {
		b.frame.Forget = true
		return nil
	}
	return change.payload
}

// checkTokenOrReset returns the clock of a resume token, and whether there is a valid one. If a token
// is not valid, the frame resets the client.
func (b *frameBuilder) checkTokenOrReset(token wire.ResumeToken) (graph.Clock, bool) {
	if token == "" {
		return 0, false
	}
	if token == b.validToken {
		return b.validClock, true
	}
	clock, valid := b.session.hub.checkToken(token, b.session.viewer, b.view)
	if !valid {
		b.frame.Reset = true
		return 0, false
	}
	b.validToken = token
	b.validClock = clock
	return clock, true
}

// mayExist reports false only if a view is known to have no node at a path, which is not the root's.
func mayExist(ctx context.Context, view *cache.View, at key.Path) bool {
	if key.IsReserved(at[0]) {
		return true
	}
	found, err := view.Shallow(ctx, (&query.Node{Exists: true}).Target(at))
	return err != nil || found.Lookup(at...).Kind != graph.KindAbsent
}

// inputsStillHold reports whether a view is known to have the inputs of an earlier read.
func inputsStillHold(ctx context.Context, view *cache.View, inputs *graph.Graph) bool {
	now, err := view.Shallow(ctx, inputs.Sieve())
	return err == nil && graph.Diff(inputs, now).Empty()
}

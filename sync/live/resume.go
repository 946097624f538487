package live

import (
	"context"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A token holds all that resuming needs, so the server keeps nothing for a
// client that is away.
const tokenFormat = "%d.%x"

// errReplaced says that what the store was asked may not have been about a view.
var errReplaced = errors.New("the history has been replaced")

func (h *Hub) checkHistory(view *cache.View, err error) error {
	if view.History() != h.store.Latest().History() {
		return errReplaced
	}
	return err
}

// tokenAt returns the token of a clock in the history of a view.
func (h *Hub) tokenAt(view *cache.View, clock graph.Clock) (wire.ResumeToken, error) {
	checksum, err := h.store.Checksum(clock)
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, checksum)), h.checkHistory(view, err)
}

// recognize returns the clock of a token, if it is from the history of a view.
func (h *Hub) recognize(token wire.ResumeToken, now *cache.View) (clock graph.Clock, ok bool) {
	var checksum uint64
	if _, err := fmt.Sscanf(string(token), tokenFormat, &clock, &checksum); err != nil || clock > now.Clock() {
		return 0, false
	}
	own, err := h.tokenAt(now, clock)
	return clock, err == nil && own == token
}

// difference returns what turns the result of q at an earlier clock into now.
// It returns nil if the whole result is the cheaper or the only way.
func (h *Hub) difference(ctx context.Context, view *cache.View, q query.Query, since graph.Clock, now *graph.Graph) *wire.Payload {
	// A few times the work of reading the present result.
	budget := 10_000 + now.Size()/32
	then, err := h.store.Past(since, budget).Query(ctx, q)
	if h.checkHistory(view, err) != nil {
		return nil
	}
	return &wire.Payload{Graph: graph.Diff(then, now)}
}

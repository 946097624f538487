package live

import (
	"context"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A token holds all that resuming needs, so the server keeps nothing for a
// client that is away.
const tokenFormat = "%d.%x"

func (h *Hub) tokenAt(clock graph.Clock) (wire.ResumeToken, error) {
	checksum, err := h.store.Checksum(clock)
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, checksum)), err
}

// recognize returns the clock of a token, if it is from this store's history up
// to now.
func (h *Hub) recognize(token wire.ResumeToken, now graph.Clock) (clock graph.Clock, ok bool) {
	var checksum uint64
	if _, err := fmt.Sscanf(string(token), tokenFormat, &clock, &checksum); err != nil || clock > now {
		return 0, false
	}
	own, err := h.tokenAt(clock)
	return clock, err == nil && own == token
}

// difference returns what turns the result of q at an earlier clock into now.
// It returns nil if the whole result is the cheaper or the only way.
func (h *Hub) difference(ctx context.Context, q query.Query, since graph.Clock, now *graph.Graph) *wire.Payload {
	// A few times the work of reading the present result.
	budget := 10_000 + now.Size()/32
	then, err := h.store.Past(since, budget).Read(ctx, nil, q)
	if err != nil {
		return nil
	}
	return &wire.Payload{Graph: graph.Diff(then, now)}
}

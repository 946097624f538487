package write

import (
	"context"
	"encoding/json"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Outcome is what became of a numbered write. A client's last outcome is a leaf at
// [OutcomePath], and its earlier ones are the older versions of that leaf.
type Outcome struct {
	Seq   uint64      `json:"seq"`
	Error *wire.Error `json:"error,omitempty"`
	// Clock is not stored. The outcome is the last primitive of its write's commit, so its ID
	// is the write's clock.
	Clock graph.Clock `json:"-"`
}

// OutcomePath returns where a client's last outcome is. The user is empty without a token.
func OutcomePath(user, client string) key.Path { return key.Path{"$clients", user, client} }

// LastApplied returns the number of a client's last write that a view reflects.
func LastApplied(ctx context.Context, view *cache.View, user, client string) (uint64, error) {
	path := OutcomePath(user, client)
	found, err := view.Shallow(ctx, new(query.Node).Target(path))
	stored := found.Lookup(path...)
	if stored.Kind != graph.KindLeaf {
		return 0, err
	}
	var o Outcome
	err = json.Unmarshal([]byte(stored.Value.Text()), &o)
	return o.Seq, err
}

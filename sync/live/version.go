package live

import (
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A version is one state of a subscription's result. It refers to no other, so
// a watch that falls behind keeps one old version alive and nothing in between.
// What is derived from it is computed by the first session that needs it,
// outside the hub's lock, and shared with the rest.
type version struct {
	number uint64
	err    error // why the subscription ended
	// delta leads here from the version numbered previous.
	previous uint64
	delta    *wire.Payload

	// held has the result, and perhaps some of what has left it.
	held  *graph.Graph
	whole func() (*wire.Payload, error)

	mu       sync.Mutex
	catchUps map[uint64]*wire.Payload // by the number of the version they start at
}

// Numbers are unique across hubs, since a watch may move between them.
var versions atomic.Uint64

func newVersion(result cache.Result) *version {
	return &version{number: versions.Add(1), held: result.Held(), whole: sync.OnceValues(func() (*wire.Payload, error) {
		answer, err := result.Answer()
		return &wire.Payload{Graph: answer}, err
	})}
}

// since returns the change that turns the result of an earlier version into v's.
func (v *version) since(earlier *version) (*wire.Payload, error) {
	if v.err != nil || earlier.number == v.previous {
		return v.delta, v.err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if change := v.catchUps[earlier.number]; change != nil {
		return change, nil
	}
	then, err := earlier.whole()
	if err != nil {
		return nil, err
	}
	now, err := v.whole()
	if err != nil {
		return nil, err
	}
	// A version can be current for long, while watches come and go.
	const maxCatchUps = 64
	if len(v.catchUps) == 0 || len(v.catchUps) >= maxCatchUps {
		v.catchUps = map[uint64]*wire.Payload{}
	}
	v.catchUps[earlier.number] = &wire.Payload{Graph: graph.Diff(then.Graph, now.Graph)}
	return v.catchUps[earlier.number], nil
}

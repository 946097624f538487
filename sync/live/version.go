package live

import (
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A version is one state of a subscription's result. It refers to no other version, so a watch
// that falls behind keeps one old version alive and nothing in between. The whole result and
// the differences from older versions are computed by the first session that needs them, outside
// the hub's lock. All sessions then share them, and their encoded bytes.
type version struct {
	// number is zero for a version that only one frame uses, or that has only an error.
	number uint64
	// err is why the subscription has ended, or nil.
	err error
	// delta is the change from the version with the number previous, if there is one.
	previous uint64
	delta    *difference

	// known has the result, and perhaps some nodes that have left it. Whole returns exactly the result.
	known *graph.Graph
	whole func() (*wire.Payload, error)

	mu sync.Mutex
	// differences caches the changes from older versions, by their numbers.
	differences map[uint64]*difference
}

// lastVersion is the last number given out. Numbers are unique across hubs, since a watch may
// move between them.
var lastVersion atomic.Uint64

func newVersion(result cache.Result) *version {
	whole := sync.OnceValues(func() (*wire.Payload, error) {
		answer, err := result.Answer()
		return &wire.Payload{Graph: answer}, err
	})
	return &version{number: lastVersion.Add(1), known: result.Held(), whole: whole}
}

// unnumbered returns a version for a result that has just been read.
func unnumbered(result *wire.Payload) *version {
	return &version{known: result.Graph, whole: func() (*wire.Payload, error) { return result, nil }}
}

// maxDifferences bounds a version's cache. A version can be current for long, while watches come and go.
const maxDifferences = 64

// since returns the change that turns the result of an earlier version into v's. For the version
// just before v, that is the delta which the subscription has worked out. For any other, it
// compares the two whole results.
func (v *version) since(earlier *version) (*difference, error) {
	if v.err != nil {
		return nil, v.err
	}
	if v.delta != nil && earlier.number == v.previous {
		return v.delta, nil
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if change := v.differences[earlier.number]; change != nil {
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
	if v.differences == nil || len(v.differences) >= maxDifferences {
		v.differences = map[uint64]*difference{}
	}
	change := newDifference(graph.Diff(then.Graph, now.Graph))
	v.differences[earlier.number] = change
	return change, nil
}

// A difference is the change from one version to another.
type difference struct {
	payload *wire.Payload

	findRemoved sync.Once
	removed     []key.Path
}

func newDifference(change *graph.Graph) *difference {
	return &difference{payload: &wire.Payload{Graph: change}}
}

// removedFrom returns the paths of the nodes that d takes from the version that it starts at.
func (d *difference) removedFrom(earlier *version) []key.Path {
	d.findRemoved.Do(func() { d.removed = appendRemoved(nil, earlier.known, d.payload.Graph, nil) })
	return d.removed
}

// appendRemoved appends the paths of the nodes that a change takes from a graph. Both graphs are the
// children of the node at path.
func appendRemoved(removed []key.Path, held, change *graph.Graph, path key.Path) []key.Path {
	for n := range change.Nodes() {
		if n.Kind == graph.KindBranch {
			removed = appendRemoved(removed, held.Lookup(n.Key).Children, n.Children, path.Child(n.Key))
		}
		for gone := range held.Rows(n.Key, n.End, 0, false) {
			removed = append(removed, path.Child(gone.Key))
		}
	}
	return removed
}

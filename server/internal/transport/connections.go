package transport

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Kind is a kind of connection that lasts.
type Kind string

// The kinds. A console is a request of the explorer's console.
const (
	WebSocket   Kind = "WebSocket"
	EventStream Kind = "event stream"
	Text        Kind = "text"
	Console     Kind = "console"
)

// Kinds lists them all.
var Kinds = [...]Kind{WebSocket, EventStream, Text, Console}

// Connection describes a connection that is open.
type Connection struct {
	Kind Kind
	Peer string
	Pass *access.Pass
	// Session is nil for a connection that cannot watch.
	Session *live.Session
	// Add sets ID and Since. A newer connection has a higher ID.
	ID    uint64
	Since time.Time
}

// Connections holds the open connections, for the explorer to list and the metrics to count.
type Connections struct {
	// admitted also counts the connections that are being set up.
	admitted atomic.Int64

	mu     sync.Mutex
	lastID uint64
	open   map[*Connection]struct{}
	counts map[Kind]int
}

// Connect admits a connection that lasts, unless there are too many or the server is stopping.
// Its results are those of the lifecycle's Enter.
func (t *Transport) Connect(ctx context.Context) (_ context.Context, leave func(), _ error) {
	admitted := &t.Connections.admitted
	if admitted.Add(1) > int64(t.MaxConnections) {
		admitted.Add(-1)
		return nil, nil, wire.TooMany.Errorf("the server has its limit of %d connections; try again later", t.MaxConnections)
	}
	ctx, leaveServer, err := t.Life.Enter(ctx)
	if err != nil {
		admitted.Add(-1)
		return nil, nil, err
	}
	return ctx, func() {
		admitted.Add(-1)
		leaveServer()
	}, nil
}

// Add lists a connection until remove is called.
func (cs *Connections) Add(c *Connection) (remove func()) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.open == nil {
		cs.open = map[*Connection]struct{}{}
		cs.counts = map[Kind]int{}
	}
	cs.lastID++
	c.ID = cs.lastID
	c.Since = time.Now()
	cs.open[c] = struct{}{}
	cs.counts[c.Kind]++
	return func() {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		delete(cs.open, c)
		cs.counts[c.Kind]--
	}
}

// Count returns how many connections of a kind are open.
func (cs *Connections) Count(kind Kind) int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.counts[kind]
}

// NewestFirst returns the open connections.
func (cs *Connections) NewestFirst() []*Connection {
	cs.mu.Lock()
	all := slices.Collect(maps.Keys(cs.open))
	cs.mu.Unlock()
	slices.SortFunc(all, func(a, b *Connection) int { return cmp.Compare(b.ID, a.ID) })
	return all
}

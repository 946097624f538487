package live_test

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "30")
}

// A tester is a test, a benchmark or one run of a property.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

// A world is a hub over a real tree.
type world struct {
	*tree.Tree
	t   tester
	hub *live.Hub
	// onPast runs once, when a session next looks into the past. That session
	// has fixed the clock of its frame and does not hold the hub's lock.
	onPast func()
}

func newWorld(t tester) *world { return newWorldOn(t, vfs.NewMem(), 0) }

func newWorldOn(t tester, fs vfs.FS, cacheBytes int64) *world {
	t.Helper()
	opened, err := tree.Open("data", repo.Options{FS: fs, CacheBytes: cacheBytes, Logger: slog.New(slog.DiscardHandler)})
	w := &world{Tree: opened, t: t}
	w.must(err)
	w.hub = live.NewHub(w)
	t.Cleanup(w.stop)
	return w
}

func (w *world) stop() {
	w.hub.Close()
	w.must(w.Close())
}

func (w *world) Past(at graph.Clock, budget int) *cache.View {
	if run := w.onPast; run != nil {
		w.onPast = nil
		run()
	}
	return w.Tree.Past(at, budget)
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%v", err)
	}
}

func (w *world) parse(format string, args ...any) graph.Write {
	w.t.Helper()
	write, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	w.must(err)
	return write
}

func (w *world) query(text string) query.Query {
	w.t.Helper()
	q, err := query.ParseJSON([]byte(text))
	w.must(err)
	return q
}

// put commits the JSON form of a write, and returns the queries that it touched.
func (w *world) put(format string, args ...any) (touched []string) {
	w.t.Helper()
	return slices.Sorted(maps.Keys(w.hub.Step(func() {
		_, err := w.Write(w.t.Context(), w.parse(format, args...)).Wait()
		w.must(err)
	})))
}

// fresh reads from the disk, past every cache and subscription.
func (w *world) fresh(clock graph.Clock, q query.Query) (*graph.Graph, error) {
	return w.Tree.Past(clock, math.MaxInt).Read(w.t.Context(), nil, q)
}

// A peer is a client that does as docs/protocol.md says. After every frame it
// compares each of its results with a fresh read at the frame's clock.
type peer struct {
	*world
	session *live.Session
	watches map[uint64]*watched
	lastID  uint64
	last    wire.Frame
	// forgets makes it drop what has left a result, which a client may or may not.
	forgets bool
}

type watched struct {
	query query.Query
	held  *graph.Graph
	bare  bare
	err   *wire.Error
}

func (w *world) connect() *peer {
	p := &peer{world: w, session: w.hub.Open(time.Hour), watches: map[uint64]*watched{}}
	w.t.Cleanup(func() { p.session.Close() })
	return p
}

func (p *peer) send(requests ...wire.Request) {
	p.t.Helper()
	p.must(p.session.Handle(p.t.Context(), requests...))
}

func (p *peer) id() uint64 {
	p.lastID++
	return p.lastID
}

// request returns the request for a new watch.
func (p *peer) request(q query.Query) wire.Request {
	id := p.id()
	p.watches[id] = &watched{query: q}
	return wire.Request{Op: wire.OpWatch, ID: id, Query: q}
}

func (p *peer) watch(text string) *watched {
	p.t.Helper()
	r := p.request(p.query(text))
	w := p.watches[r.ID]
	p.send(r)
	p.next()
	return w
}

// poll returns the parts that are due, without waiting for any.
func (p *peer) poll() []wire.Part {
	p.t.Helper()
	p.send(wire.Request{Op: wire.OpHello, ID: p.id()})
	parts := p.next().Parts
	return parts[:len(parts)-1]
}

// resume moves to a new session, offering the last token for every watch.
func (p *peer) resume(w *world, more ...query.Query) *wire.Frame {
	p.t.Helper()
	p.session.Close()
	p.world = w
	p.session = w.hub.Open(time.Hour)
	requests := []wire.Request{{Op: wire.OpHello, ID: p.id(), Resume: p.last.Token}}
	for _, id := range slices.Sorted(maps.Keys(p.watches)) {
		requests = append(requests, wire.Request{Op: wire.OpWatch, ID: id, Query: p.watches[id].query, Resume: p.last.Token})
	}
	for _, q := range more {
		requests = append(requests, p.request(q))
	}
	p.send(requests...)
	return p.next()
}

// next applies a frame, and returns it as the session made it.
func (p *peer) next() *wire.Frame {
	p.t.Helper()
	sent, err := p.session.Next(p.t.Context())
	p.must(err)
	frame, err := wire.MessagePack.DecodeFrame(wire.MessagePack.AppendFrame(nil, sent))
	p.must(err)
	if frame.Clock < p.last.Clock && !frame.Reset {
		p.t.Fatalf("the clock went from %d back to %d", p.last.Clock, frame.Clock)
	}
	for _, part := range frame.Parts {
		switch w := p.watches[part.ID]; {
		case w == nil:
		case part.Err != nil:
			w.err = part.Err
			delete(p.watches, part.ID)
		case part.Result != nil:
			w.held = part.Result.Graph
			w.bare = bare{}.merge(part.Result.Graph)
		default:
			w.held.Put(part.Change.Graph)
			w.bare.merge(part.Change.Graph)
		}
	}
	p.last = *frame
	for _, w := range p.watches {
		// The plain query reads an alias even while what it stands under is absent.
		needed := p.compare(w.held, w.query.Plain())
		if p.forgets {
			w.held = needed
		}
		p.compare(w.bare.graph(), w.query)
	}
	return sent
}

// compare returns held's answer to q, which must be that of a fresh read.
func (p *peer) compare(held *graph.Graph, q query.Query) *graph.Graph {
	p.t.Helper()
	got, unknown, err := held.Get(q)
	want, wantErr := p.fresh(p.last.Clock, q)
	if err != nil || wantErr != nil || len(unknown) > 0 || described(got) != described(want) {
		p.t.Fatalf("%v at clock %d:\n got %v, lacking %v, %v\nwant %v, %v", q, p.last.Clock, got, unknown, err, want, wantErr)
	}
	return got
}

// described does not tell an unknown key of the server's from an absent one, as a
// bare tree cannot.
func described(g *graph.Graph) string {
	filled := graph.New(graph.Range(key.ReservedFrom, key.ReservedTo, 0))
	filled.Put(g)
	return filled.String()
}

// expect compares a result with its JSON form.
func (p *peer) expect(w *watched, want string) {
	p.t.Helper()
	got, err := w.held.JSON(w.query)
	if err != nil || w.err != nil || string(got) != want {
		p.t.Fatalf("%v is %s, %v, %v; want %s", w.query, got, err, w.err, want)
	}
}

// expectParts compares parts with their description, such as "1 change a=2".
func (p *peer) expectParts(parts []wire.Part, want ...string) {
	p.t.Helper()
	var got []string
	for _, part := range parts {
		switch {
		case part.Result != nil:
			got = append(got, fmt.Sprintf("%d result %v", part.ID, part.Result.Graph))
		case part.Change != nil:
			got = append(got, fmt.Sprintf("%d change %v", part.ID, part.Change.Graph))
		case part.Written != nil:
			got = append(got, fmt.Sprintf("%d written %d", part.ID, *part.Written))
		default:
			got = append(got, fmt.Sprintf("%d error %s", part.ID, part.Err.Code))
		}
	}
	if !slices.Equal(got, want) {
		p.t.Fatalf("got the parts %q, want %q", got, want)
	}
}

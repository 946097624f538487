package live_test

import (
	"context"
	"flag"
	"fmt"
	"math"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// lanesAfterPolling gives each session a frame in which to move.
func (w *world) lanesAfterPolling(peers ...*peer) int {
	for _, p := range peers {
		p.poll()
	}
	return w.hub.Lanes()
}

func (w *world) expectLanes(want int, peers ...*peer) {
	w.t.Helper()
	if got := w.lanesAfterPolling(peers...); got != want {
		w.t.Fatalf("there are %d lanes, want %d", got, want)
	}
}

func (p *peer) unwatch(id uint64) {
	delete(p.watches, id)
	p.send(wire.Request{Op: wire.OpUnwatch, ID: id})
	p.poll()
}

func TestEveryFrameLeavesResultsEqualToAFreshReadInLanes(t *testing.T) {
	// The three share the usual number of runs.
	checks := flag.Lookup("rapid.checks").Value
	usual := checks.(flag.Getter).Get().(int)
	_ = checks.Set(fmt.Sprint(max(1, usual/3)))
	defer func() { _ = checks.Set(fmt.Sprint(usual)) }()
	for _, c := range []struct {
		size    int
		refresh time.Duration
	}{{0, time.Hour}, {1200, time.Hour}, {math.MaxInt, 0}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			live.SetCostly(t, c.size, c.refresh)
			checkModel(t, true)
		})
	}
}

const costlySize = 10_000

var bulk = strings.Repeat("x", 3*costlySize)

func TestLanesAreSharedAndFreed(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"big":{"v":%q},"growing":{"n":0},"small":0}`, bulk)
	a, b := w.connect(), w.connect()
	small := a.watch(`{"small":1}`)
	a.watch(`{"big":1}`)
	b.watch(`{"big":1}`)
	big := b.lastID
	growing := b.watch(`{"growing":1}`)
	w.expectLanes(1, a, b)
	if home := w.hub.Census(); home != (live.Census{}) {
		t.Errorf("the sessions left %+v behind", home)
	}

	// A move sends what has changed, and nothing again.
	w.put(`{"growing":{"v":%q},"small":1}`, bulk)
	a.expectParts(a.poll(), "1 change small=1")
	w.expectLanes(2, b)
	w.put(`{"growing":{"v":null}}`)
	b.poll()
	b.expect(growing, `{"growing":{"n":0}}`)

	b.unwatch(big)
	w.expectLanes(2, b)
	b.session.Close()
	w.expectLanes(1)
	a.unwatch(2)
	w.expectLanes(0, a)
	w.put(`{"small":2}`)
	a.expectParts(a.poll(), "1 change small=2")
	a.expect(small, `{"small":2}`)
}

func TestAnIdleSessionLeavesItsLane(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"big":%q}`, bulk)
	p := w.connect()
	p.watch(`{"big":1}`)
	w.expectLanes(1, p)
	p.send(wire.Request{Op: wire.OpUnwatch, ID: 1})
	// The deadline only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer cancel()
	waiting.Go(func() { _, _ = p.session.Next(ctx) })
	for ; w.hub.Lanes() > 0; runtime.Gosched() {
		w.must(ctx.Err())
	}
}

func TestALaneResumesAndResets(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"big":{"n":0,"v":%q}}`, bulk)
	p := w.connect()
	big := p.watch(`{"big":1}`)
	w.expectLanes(1, p)
	w.put(`{"big":{"n":1}}`)
	p.expectParts(p.resume(w).Parts[1:], "1 change big{n=1}")
	w.expectLanes(1, p)

	_, err := w.SubmitAs(t.Context(), repo.Erasing, func(*tree.Txn) error { return nil }).Wait()
	w.must(err)
	if !p.next().Reset {
		t.Error("the lane's session was not reset")
	}
	p.expect(big, `{"big":null}`)
	w.put(`{"big":2}`)
	p.poll()
	p.expect(big, `{"big":2}`)
}

func TestTheClockDoesNotGoBackOnLeavingALane(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"big":%q}`, bulk)
	p := &peer{world: w, session: w.hub.Open(time.Millisecond), watches: map[uint64]*watched{}}
	defer p.session.Close()
	p.send(p.request(w.query(`{"big":1}`)))
	for w.hub.Lanes() == 0 {
		p.next()
	}
	w.hub.Close() // so that it lags, as it may for a moment at any time
	clock, err := w.Write(t.Context(), w.parse(`{"a":1}`)).Wait()
	w.must(err)
	clear(p.watches)
	p.send(wire.Request{Op: wire.OpUnwatch, ID: 1})
	for w.hub.Lanes() > 0 {
		p.next() // which checks the clock
	}
	if p.last.Clock != clock {
		t.Errorf("the session is at clock %d, want %d", p.last.Clock, clock)
	}
}

// A gatedStore reads the key "slow" only once its gate is open.
type gatedStore struct {
	*world
	cache *cache.Cache
	seen  *cache.View
	// stuck gets a value from each read that waits and has no deadline.
	stuck, gate chan struct{}
}

func newGatedStore(t *testing.T) (_ *gatedStore, open func()) {
	w := newWorld(t)
	s := &gatedStore{world: w, seen: w.Latest(), stuck: make(chan struct{}, 16), gate: make(chan struct{})}
	s.cache = cache.New(func(ctx context.Context, at graph.Clock, q query.Query) (*graph.Graph, error) {
		if strings.Contains(q.String(), "slow") {
			if _, bounded := ctx.Deadline(); !bounded {
				s.stuck <- struct{}{}
			}
			select {
			case <-s.gate:
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		// A link is left for the cache to follow.
		var whole query.Query
		for _, n := range q {
			whole = whole.Add(query.Fields(n.Key))
		}
		return w.fresh(at, whole.Plain())
	}, 0, 0)
	w.hub.Close()
	w.hub = live.NewHub(s)
	return s, sync.OnceFunc(func() { close(s.gate) })
}

func (s *gatedStore) Latest() *cache.View { return s.cache.Latest() }

func (s *gatedStore) commit(form string) {
	_, err := s.Write(s.t.Context(), s.parse("%s", form)).Wait()
	s.must(err)
	now := s.Tree.Latest()
	s.cache.Advance(now.Clock(), now.Since(s.seen))
	s.seen = now
}

func TestACostlyQueryHoldsUpNeitherCommitsNorOtherSessions(t *testing.T) {
	for name, begin := range map[string]func(*gatedStore, *peer) *watched{
		"first read": func(s *gatedStore, p *peer) *watched {
			s.commit(`{"link":{"$link":["slow"]}}`)
			p.send(p.request(s.query(`{"link":{"n":1}}`)))
			return p.watches[p.lastID]
		},
		"refresh": func(s *gatedStore, p *peer) *watched {
			defer s.commit(`{"link":{"$link":["slow"]}}`)
			return p.watch(`{"link":{"n":1}}`)
		},
		"refresh in a lane": func(s *gatedStore, p *peer) *watched {
			s.commit(fmt.Sprintf(`{"link":{"n":%q}}`, bulk))
			defer s.commit(`{"link":{"$link":["slow"]}}`)
			w := p.watch(`{"link":{"n":1}}`)
			s.expectLanes(1, p)
			return w
		},
	} {
		t.Run(name, func(t *testing.T) {
			live.SetCostly(t, costlySize, 5*time.Millisecond)
			s, open := newGatedStore(t)
			s.commit(`{"slow":{"n":7},"quick":0}`)
			costly, other := s.connect(), s.connect()
			defer open()
			quick := other.watch(`{"quick":1}`)
			slow := begin(s, costly)
			var reading sync.WaitGroup
			reading.Go(func() { costly.next() })

			<-s.stuck
			for n := 1; n <= 3; n++ {
				s.commit(fmt.Sprintf(`{"quick":%d}`, n))
				other.next()
				other.expect(quick, fmt.Sprintf(`{"quick":%d}`, n))
			}
			open()
			reading.Wait()
			costly.expect(slow, `{"link":{"n":7}}`)
		})
	}
}

// A namedViewer hides nothing, but has a key of its own.
type namedViewer string

func (v namedViewer) Key() string                            { return string(v) }
func (namedViewer) Filters(query.Query) bool                 { return true }
func (namedViewer) Bind(ctx context.Context) context.Context { return ctx }
func (namedViewer) Outdated() bool                           { return false }

func (namedViewer) Read(ctx context.Context, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error) {
	answer, err = view.Read(ctx, nil, q)
	return answer, nil, err
}

func TestASessionLeavesItsLaneWhenItsQueryIsCheapForItsNewViewer(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"big":%q}`, bulk)
	viewer := namedViewer("owner")
	session := w.hub.Open(time.Millisecond)
	defer session.Close()
	session.Viewer = func(context.Context) (live.Viewer, error) { return viewer, nil }
	next := func() *wire.Frame {
		frame, err := session.Next(t.Context())
		w.must(err)
		return frame
	}
	w.must(session.Handle(t.Context(), wire.Request{Op: wire.OpWatch, ID: 1, Query: w.query(`{"big":1}`)}))
	for w.hub.Lanes() == 0 {
		next()
	}

	w.put(`{"big":1}`)
	viewer = "guest"
	// A request brings the lane up to date.
	w.must(session.Handle(t.Context(), wire.Request{Op: wire.OpHello, ID: 2}))
	if !next().Reset {
		t.Fatal("the session was not reset")
	}
	next()
	if lanes := w.hub.Lanes(); lanes != 0 {
		t.Errorf("there are %d lanes, want none", lanes)
	}
}

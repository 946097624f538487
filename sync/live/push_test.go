package live_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A listener is the outlet of a session that watches n.
type listener struct {
	t       *testing.T
	session *live.Session
	cancel  context.CancelFunc
	busy    atomic.Bool
	packed  int64
	sent    atomic.Int64
	// before, if set, is called by Pack and Send, and may block.
	before func(step string) error
	ended  chan error
}

func (w *world) listen(t *testing.T, before func(step string) error) *listener {
	ctx, cancel := context.WithCancel(context.Background())
	l := &listener{t: t, session: w.hub.Open(time.Hour), cancel: cancel, before: before, ended: make(chan error, 1)}
	w.must(l.session.Handle(ctx, wire.Request{Op: wire.OpWatch, ID: 1, Query: w.query(`{"n":1}`)}))
	l.session.Push(ctx, l)
	t.Cleanup(func() { _ = l.end() })
	return l
}

func (l *listener) end() error {
	l.cancel()
	l.session.Wake()
	return <-l.ended
}

func (l *listener) Pack(frame *wire.Frame) {
	if l.busy.Swap(true) {
		l.t.Error("a frame was packed before the last was sent")
	}
	_ = l.before("pack")
	for _, part := range frame.Parts {
		payload := part.Change
		if payload == nil {
			payload = part.Result
		}
		n := payload.Graph.Lookup("n")
		if n.Kind == graph.KindLeaf && n.Value.Int() <= l.packed {
			l.t.Errorf("%v came after %d", n, l.packed)
		}
		l.packed = n.Value.Int()
	}
}

func (l *listener) Send() error {
	defer l.busy.Store(false)
	err := l.before("send")
	l.sent.Store(l.packed)
	return err
}

func (l *listener) End(err error) {
	l.session.Close()
	l.ended <- err
	close(l.ended)
}

func prompt(string) error { return nil }

func expectSent(t *testing.T, want int64, listeners ...*listener) {
	t.Helper()
	for i, l := range listeners {
		if got := l.sent.Load(); got != want {
			t.Fatalf("listener %d has %d, want %d", i, got, want)
		}
	}
}

func TestBlockedOutletsHoldUpOthersOnlyForAMoment(t *testing.T) {
	for _, step := range []string{"pack", "send"} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			released, release := context.WithCancel(t.Context())
			defer release()
			var stalling atomic.Bool
			var stalled, others []*listener
			for range 300 {
				stalled = append(stalled, w.listen(t, func(now string) error {
					if now == step && stalling.Load() {
						<-released.Done()
					}
					return nil
				}))
				others = append(others, w.listen(t, prompt))
			}
			synctest.Wait()
			stalling.Store(true)
			for n := range int64(2) {
				w.put(`{"n":%d}`, n+1)
				<-time.After(50 * time.Millisecond) // of the bubble's clock
				expectSent(t, n+1, others...)
			}
			release()
			synctest.Wait()
			expectSent(t, 2, stalled...)
		})
	}
}

func TestIdleSessionsHaveNoGoroutines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.put(`{"n":1}`)
		before := runtime.NumGoroutine()
		var all []*listener
		for range 500 {
			all = append(all, w.listen(t, prompt))
		}
		w.put(`{"n":2}`)
		synctest.Wait()
		expectSent(t, 2, all...)
		if runtime.NumGoroutine() > before+10 {
			t.Errorf("%d goroutines have become %d", before, runtime.NumGoroutine())
		}
	})
}

func TestNoWakeIsLostWhileCommitsRacePushes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writers, each = 4, 100
		w := newWorld(t)
		var all []*listener
		for range 100 {
			all = append(all, w.listen(t, func(string) error { runtime.Gosched(); return nil }))
		}
		var writing sync.WaitGroup
		for i := range writers {
			writing.Go(func() {
				for range each {
					if _, err := w.Write(t.Context(), graph.Increment(graph.Int(1)).At("n")).Wait(); err != nil {
						t.Error(err)
					}
					all[i].session.Wake()
				}
			})
		}
		writing.Wait()
		synctest.Wait()
		expectSent(t, writers*each, all...)
	})
}

func TestAnOutletIsToldWhyItsSessionEnds(t *testing.T) {
	w, broken := newWorld(t), errors.New("broken")
	failing, drained, cancelled := w.listen(t, func(string) error { return broken }), w.listen(t, prompt), w.listen(t, prompt)
	drained.session.Drain()
	got, want := fmt.Sprint(<-failing.ended, <-drained.ended, cancelled.end()), fmt.Sprint(broken, live.ErrDrained, context.Canceled)
	if left := w.hub.Census(); got != want || left != (live.Census{}) {
		t.Errorf("the sessions ended with %s, and left %+v", got, left)
	}
}

func TestABlockedSendKeepsNoLaterCommitInMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		released, release := context.WithCancel(t.Context())
		defer release()
		var stalling atomic.Bool
		w.listen(t, func(step string) error {
			if step == "send" && stalling.Load() {
				<-released.Done()
			}
			return nil
		})
		synctest.Wait()
		stalling.Store(true)
		w.put(`{"n":1}`)
		synctest.Wait()
		// A view leads to the changes of all later commits.
		view := weak.Make(w.Latest())
		w.put(`{"other":1}`)
		synctest.Wait()
		runtime.GC()
		if view.Value() != nil {
			t.Error("the view of the blocked frame is still in memory")
		}
	})
}

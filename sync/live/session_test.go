package live_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestRequestsAreAnsweredInOrderAtOneClock(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	p.watch(`{"a":1}`)
	w.hub.Step(func() { // so that the change cannot come in a frame of its own
		p.send(
			wire.Request{Op: wire.OpWrite, ID: 2, Write: w.parse(`{"a":1}`)},
			wire.Request{Op: wire.OpWrite, ID: 3, Write: w.parse(`{"a":{"$value":2,"$if":0}}`)},
			wire.Request{ID: 4, Err: &wire.Error{Code: wire.BadQuery}},
			wire.Request{Op: wire.OpRead, ID: 5, Query: w.query(`{"a":1,"b":1}`)},
			wire.Request{Op: wire.OpUnwatch, ID: 99},
		)
		_, err := w.Write(t.Context(), w.parse(`{}`)).Wait()
		w.must(err)
	})
	p.expectParts(p.next().Parts, "1 change a=1", "2 written 2", "3 error conflict", "4 error bad_query", "5 result a=1 -b")
}

func TestReusingTheIDOfAWatchEndsItWithAnError(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	for _, r := range []wire.Request{{Op: wire.OpWatch, Query: w.query(`{"b":1}`)}, {Op: wire.OpRead}, {Op: wire.OpHello}} {
		p.watch(`{"a":1}`)
		r.ID = p.lastID
		p.send(r)
		p.expectParts(p.next().Parts, fmt.Sprintf("%d error bad_request", r.ID))
		if left := w.hub.Census(); left != (live.Census{}) {
			t.Errorf("the hub holds %+v", left)
		}
	}
}

func TestAStalledReaderHoldsNothingInBetweenAndGetsOneDifference(t *testing.T) {
	w := newWorld(t)
	w.put(`{"rows":{"first":0}}`)
	stalled, quick := w.connect(), w.connect()
	stalled.watch(`{"rows":1}`)
	quick.watch(`{"rows":1}`)
	var alive []func() bool
	for i := range 100 {
		view := weak.Make(w.Latest())
		w.put(`{"rows":{"%d":null,"%d":1}}`, i-1, i)
		change := weak.Make(quick.next().Parts[0].Change)
		alive = append(alive, func() bool { return view.Value() != nil || change.Value() != nil })
	}
	runtime.GC()
	for i, alive := range alive[:99] {
		if alive() {
			t.Fatalf("the view or the change of commit %d is still in memory", i)
		}
	}
	stalled.expectParts(stalled.next().Parts, "1 change rows{99=1}")
}

func TestHandleBlocksWhileTooMuchIsUnanswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newWorld(t).connect()
		for range 256 {
			p.send(wire.Request{Op: wire.OpHello, ID: p.id()})
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := p.session.Handle(ctx, wire.Request{Op: wire.OpHello, ID: p.id()}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("one more was met with %v", err)
		}
		if n := len(p.next().Parts); n != 256 {
			t.Errorf("%d answers", n)
		}
		p.expectParts(p.poll())
	})
}

func TestHeartbeatsCarryTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		p, start := w.connect(), time.Now()
		for i, announced := range []time.Duration{time.Hour, 0, 0} {
			w.put(`{"unwatched":%d}`, i)
			frame := p.next()
			if time.Since(start) != time.Duration(i+1)*time.Hour || frame.Heartbeat != announced || frame.Clock != w.Latest().Clock() || len(frame.Parts) > 0 {
				t.Errorf("after %v: %+v", time.Since(start), frame)
			}
		}
	})
}

func TestDrainAnswersWhatWasTakenAndRefusesTheRest(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	held := make(chan struct{})
	w.Submit(t.Context(), func(*tree.Txn) error { <-held; return nil })
	p.send(wire.Request{Op: wire.OpWrite, ID: 1, Write: w.parse(`{"taken":1}`)})
	p.session.Drain()
	if err := p.session.Handle(t.Context(), wire.Request{Op: wire.OpWrite, ID: 2, Write: w.parse(`{"refused":1}`)}); !errors.Is(err, live.ErrDrained) {
		t.Errorf("Handle returned %v", err)
	}
	close(held)
	p.expectParts(p.next().Parts, "1 written 2")
	if _, err := p.session.Next(t.Context()); !errors.Is(err, live.ErrDrained) {
		t.Errorf("Next returned %v", err)
	}
	other := w.connect()
	other.expect(other.watch(`{"refused":1,"taken":1}`), `{"refused":null,"taken":1}`)
}

func TestDrainEndsWhileOthersGoOnWriting(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	p.watch(`{"n":1}`)
	p.session.Drain()
	for range 3 {
		w.put(`{"n":{"$inc":1}}`)
		if _, err := p.session.Next(t.Context()); errors.Is(err, live.ErrDrained) {
			return
		}
	}
	t.Error("changes keep the session from ending")
}

func TestSessionsStayCorrectWhileCommitsRaceThem(t *testing.T) {
	w := newWorld(t)
	const last = 150
	var peers sync.WaitGroup
	for i := range 4 {
		p := w.connect()
		peers.Go(func() {
			p.watch(fmt.Sprintf(`{"rows":[{"last":%d},{"n":1}]}`, 2+i%2))
			for done := p.watch(`{"done":1}`); !strings.Contains(done.held.String(), "done=1"); {
				p.next()
				if i < 2 {
					p.resume(w)
				}
			}
		})
	}
	for i := range last {
		write := w.parse(`{"rows":{"%03d":{"$link":["t","%d"]},"%03d":null},"t":{"%[2]d":{"n":{"$inc":1}}}}`, i, i%3, i-i%4-1)
		_, err := w.Write(t.Context(), write).Wait()
		w.must(err)
	}
	w.put(`{"done":1}`)
	peers.Wait()
}

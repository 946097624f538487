package live_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestResumingAfterARestartSendsOnlyTheDifference(t *testing.T) {
	fs := vfs.NewMem()
	w := newWorldOn(t, fs, 0)
	w.put(`{"rows":{"a":1,"b":1,"c":1},"still":1}`)
	p := w.connect()
	p.watch(`{"rows":[{},1]}`)
	p.watch(`{"still":1}`)
	p.session.Close()
	w.stop()

	w = newWorldOn(t, fs, 0)
	w.put(`{"rows":{"a":2,"b":null,"d":1,"brief":1}}`)
	w.put(`{"rows":{"brief":null}}`)
	frame := p.resume(w, w.query(`{"still":1}`))
	p.expectParts(frame.Parts, "3 result ", "1 change rows{a=2 -b d=1}", "2 change ", "4 result still=1")
	if frame.Reset {
		t.Error("the client was reset")
	}
	p.expectParts(p.resume(w).Parts, "5 result ", "1 change ", "2 change ", "4 change ")
}

func TestARestoredBackupResetsTheClient(t *testing.T) {
	// The restored history stops short of the client's clock, meets it, or passes it.
	for _, writes := range []int{1, 2, 3} {
		fs := vfs.NewCrashableMem()
		w := newWorldOn(t, fs, 0)
		w.put(`{"n":0,"same":1}`)
		backup := fs.CrashClone(vfs.CrashCloneCfg{})
		w.put(`{"n":{"$inc":1}}`)
		w.put(`{"n":{"$inc":1}}`)
		p := w.connect()
		p.watch(`{"n":1,"same":1}`)

		restored := newWorldOn(t, backup, 0)
		for range writes {
			restored.put(`{"n":{"$inc":10}}`)
		}
		frame := p.resume(restored)
		p.expectParts(frame.Parts, "2 result ", fmt.Sprintf("1 result n=%d same=1", 10*writes))
		if !frame.Reset {
			t.Errorf("no reset after %d writes", writes)
		}
	}
}

func TestAMalformedTokenResetsTheClient(t *testing.T) {
	w := newWorld(t)
	w.put(`{"a":1}`)
	p := w.connect()
	p.watch(`{"a":1}`)
	for _, token := range []wire.ResumeToken{"x", "2.", "-1.0", "99999999999999999999.0", p.last.Token + " ", "0" + p.last.Token} {
		p.last.Token = token
		if frame := p.resume(w); !frame.Reset || frame.Parts[1].Result == nil {
			t.Errorf("%q was accepted", token)
		}
	}
}

func TestACostlyDifferenceGivesWayToTheResult(t *testing.T) {
	w := newWorld(t)
	w.put(`{"rows":{"z":1}}`)
	p := w.connect()
	p.watch(`{"rows":[{"first":1},1]}`)
	p.session.Close()
	// The past window lies behind all of these.
	var rows []string
	for i := range 10_100 {
		rows = append(rows, fmt.Sprintf(`"%d":1`, i))
	}
	w.put(`{"rows":{%s}}`, strings.Join(rows, ","))
	frame := p.resume(w)
	p.expectParts(frame.Parts, "2 result ", "1 result rows{..<0 0=1}")
	if frame.Reset {
		t.Error("the client was reset")
	}
}

func TestAWriteAtEachStepOfSubscribingIsSeenOnce(t *testing.T) {
	for _, shared := range []bool{false, true} {
		w := newWorld(t)
		if shared {
			w.connect().watch(`{"log":1}`)
		}
		p := w.connect()
		p.watch(`{"other":1}`)
		w.put(`{"log":{"before":1}}`)

		// Resuming the first watch gives the moment between fixing the frame's clock
		// and reading the second.
		w.onPast = func() { w.put(`{"log":{"during":1}}`) }
		token := p.last.Token
		p.send(wire.Request{Op: wire.OpUnwatch, ID: 1}, wire.Request{Op: wire.OpWatch, ID: 1, Query: p.watches[1].query, Resume: token})
		p.send(p.request(w.query(`{"log":1}`)))
		w.put(`{"log":{"queued":1}}`)

		var present []string
		for n := range p.next().Parts[1].Result.Graph.Lookup("log").Children.Nodes() {
			if n.Kind == graph.KindLeaf {
				present = append(present, n.Key)
			}
		}
		if got := strings.Join(present, " "); got != "before queued" {
			t.Errorf("the result has %s", got)
		}
		p.expectParts(p.next().Parts, "2 change log{during=1}")
		w.put(`{"log":{"after":1}}`)
		p.expectParts(p.next().Parts, "2 change log{after=1}")
		p.expectParts(p.poll())
	}
}

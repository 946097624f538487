package live_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/sync/live"
)

// job runs requests of the text protocol, in which @n is the GUID of serial n.
func (w *world) job(requests ...string) (replies string) {
	w.t.Helper()
	var out strings.Builder
	in := strings.NewReader(w.guids(strings.Join(requests, "\n")))
	w.must(text.NewServer(w.Tree, slog.New(slog.DiscardHandler), "").Serve(w.t.Context(), "job", in, &out))
	return out.String()
}

func (w *world) guids(s string) string {
	for n := 99; n >= 0; n-- {
		s = strings.ReplaceAll(s, fmt.Sprintf("@%d", n), repo.NewGUID(w.Snapshot().View().Database(), uint64(n)).String())
	}
	return s
}

func TestAPrimitiveAndWhatPointsAtItCanBeWatched(t *testing.T) {
	w := newWorld(t)
	w.job(`write (name="film" value="Solaris")`)
	p := w.connect()
	film := p.watch(w.guids(`{"$$primitives": {"@0": {"value": 1, "newest": {"value": 1}, "<-left": [{"last": 2}, {"value": 1, "right": {"name": 1}}]}}}`))
	p.expect(film, w.guids(`{"$$primitives":{"@0":{"value":"Solaris","newest":{"value":"Solaris"},"<-left":[]}}}`))

	w.job(`write (left=@0 value="a")`, `write (left=@0 value="b" right->(name="Kelvin"))`, `write (left=@0 value="c")`,
		`write (guid=@4 live=false)`, `write (guid=@0 value="Stalker")`)
	p.poll()
	p.expect(film, w.guids(`{"$$primitives":{"@0":{"value":"Solaris","newest":{"value":"Stalker"},`+
		`"<-left":[{"$key":"@1","value":"a","right":null},{"$key":"@3","value":"b","right":{"name":"Kelvin"}}]}}}`))
}

func TestATypeListsItsLivePrimitives(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	films := p.watch(`{"$$types": {"film": [{}, {"value": 1}]}}`)
	p.expect(films, `{"$$types":{"film":[]}}`)
	w.job(`write ("film" value="a")`, `write ("FILM" value="b")`, `write ("book" value="c")`, `write (guid=@9 "film" value="d")`)
	p.poll()
	p.expect(films, w.guids(`{"$$types":{"film":[{"$key":"@10","value":"b"},{"$key":"@14","value":"d"}]}}`))
}

func TestTopLevelWindowsLeaveOutTheServersKeys(t *testing.T) {
	w := newWorld(t)
	w.put(`{"!": 1, "a": {"$link": ["$types"]}, "b": 2}`)
	p := w.connect()
	first, last := p.watch(`[{"first": 2}, {"film": {}}]`), p.watch(`[{"last": 3}, {"film": {}}]`)
	w.job(`write ("film")`)
	p.poll()
	p.expect(first, `[{"$key":"!","$value":1},{"$key":"a","film":{}}]`)
	p.expect(last, `[{"$key":"!","$value":1},{"$key":"a","film":{}},{"$key":"b","$value":2}]`)
}

// The peer checks itself after every frame.
func TestTheMirrorFollowsAnyJob(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t)
		p := w.connect()
		p.forgets = rapid.Bool().Draw(t, "forgets")
		if rapid.Bool().Draw(t, "foreign GUIDs") {
			w.job(`restore ("1" 0 1 (00000000000000000000000400000000 "a" null null null 0 true true 2001 0 0 0))`)
		}
		for _, q := range []string{
			`{"$$primitives": 1}`, `{"$$types": 1}`, `{"$$types": {"a": [{"first": 2}, {"value": 1, "left": {"newest": {"live": 1}}}]}}`,
			`{"$$primitives": [{"last": 3}, {"previous": {"next": 1}, "right": {"<-right": [{"first": 1}, {"guid": 1}]}}]}`,
			`{"$$primitives": {"@9": {"<-left": [{"last": 2}, 1]}}, "t": 1}`,
		} {
			p.watch(w.guids(q))
		}
		for range 8 {
			var requests []string
			for range rapid.IntRange(1, 3).Draw(t, "writes") {
				clauses := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{
					`guid~=@%d`, `left=@%d`, `right=@%d`, `value="a"(:%d:)`, `"a"(:%d:)`, `"b"(:%d:)`, `live=false(:%d:)`,
					`left=@1 typeguid=@2 value="a" right=@%d`, `path=("t" "%d")`, `(<-left name="%d")`,
				}), 0, 3, rapid.ID).Draw(t, "clauses")
				for i := range clauses {
					clauses[i] = fmt.Sprintf(clauses[i], rapid.IntRange(0, 14).Draw(t, "serial"))
				}
				requests = append(requests, "write ("+strings.Join(clauses, " ")+")")
			}
			w.hub.Step(func() { w.job(requests...) })
			if rapid.IntRange(0, 3).Draw(t, "resume") == 0 {
				p.resume(w)
			} else {
				p.poll()
			}
		}
		if len(p.watches) != 5 {
			t.Fatalf("only %d watches are left", len(p.watches))
		}
	})
}

func TestARestoreFromZeroResetsOpenSessions(t *testing.T) {
	w := newWorld(t)
	w.put(`{"a": 1}`)
	dump := strings.TrimPrefix(w.job("dump ()"), "ok ")
	w.put(`{"a": 2, "b": 2}`)
	p, idle := w.connect(), w.connect()
	a, all := p.watch(`{"a": 1}`), p.watch(`[{}, 1]`)
	idle.poll()

	if reply := w.job("restore " + dump); reply != "ok\n" {
		t.Fatal(reply)
	}
	if frame := p.next(); !frame.Reset || frame.Clock != 2 {
		t.Fatalf("got %+v, want a reset at clock 2", frame)
	}
	p.expect(a, `{"a":1}`)
	p.expect(all, `[{"$key":"a","$value":1}]`)
	idle.poll()
	if !idle.last.Reset {
		t.Error("a session without watches was not reset")
	}

	w.put(`{"a": 3}`)
	if frame := p.next(); frame.Reset {
		t.Error("it was reset twice")
	}
	p.expect(a, `{"a":3}`)
	p.session.Close()
	if left := w.hub.Census(); left != (live.Census{}) {
		t.Errorf("the hub still holds %+v", left)
	}
}

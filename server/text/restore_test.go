package text_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
)

// restoreOf returns the request that restores a part of f.
func (f *fixture) restoreOf(start, end int) string {
	f.t.Helper()
	return "restore" + strings.TrimSpace(f.serve(fmt.Sprintf("dump (start=%d end=%d)", start, end))[len("ok"):])
}

func (f *fixture) clock() int { return int(f.tree.Latest().Clock()) }

func (f *fixture) treeJSON() string {
	q, err := query.ParseJSON([]byte(`{"a": 1, "b": 1}`))
	f.must(err)
	answer, err := f.tree.Latest().Read(f.t.Context(), nil, q)
	f.must(err)
	text, err := answer.JSON(q)
	f.must(err)
	return string(text)
}

func (f *fixture) expectCopyOf(source *fixture) {
	f.t.Helper()
	for _, request := range []string{"dump ()", `read (optional)`, `read (value~="oat*" optional sort=-value)`, `read (type="t1" optional)`} {
		if got, want := f.serve(request), source.serve(request); got != want {
			f.t.Errorf("%s\n got %.600s\nwant %.600s", request, abbreviate(got), abbreviate(want))
		}
	}
	if got, want := f.treeJSON(), source.treeJSON(); got != want {
		f.t.Errorf("the tree is %.300s, want %.300s", got, want)
	}
}

// randomWrite returns a write inside or outside the tree, which may be refused.
func randomWrite(t *rapid.T) string {
	path := `path=("` + strings.Join(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b"}), 1, 3).Draw(t, "path"), `" "`) + `")`
	guid := fmt.Sprint("@", rapid.IntRange(0, 30).Draw(t, "serial"))
	return "write (" + rapid.SampledFrom([]string{
		path + ` value="oats"`, path + ` (<-left name="a" (<-left name="b" datatype=integer value="3")) (<-left name="b" link="a")`,
		path + " live=false", path, path + ` type="t1" right=` + guid, "guid~=" + guid + " live=false", "guid~=" + guid + ` value="oatmeal"`,
		`type="t1" value="q\"\n" timestamp=2001 (<-scope type="t2" archival=false)`, "left=" + guid + ` name="a"`,
	}).Draw(t, "write") + ")"
}

func TestADumpRestoresInAnyParts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		source, copied := open(t), open(t)
		source.pipeline(rapid.SliceOfN(rapid.Custom(randomWrite), 20, 40).Draw(t, "writes")...)
		copied.load(`write (path=("b" "old") value="oat")`)
		for end := 0; ; {
			start := rapid.IntRange(max(0, end-3), end).Draw(t, "start") // less than end is a retry
			end = rapid.IntRange(end, source.clock()).Draw(t, "end")
			restore := source.restoreOf(start, end)
			// The same with a dangling link at its end leaves everything as it was.
			before := copied.ask("dump ()")
			broken := strings.Replace(strings.TrimSuffix(restore, ")"), fmt.Sprintf(`"6" %d %d`, start, end), fmt.Sprintf(`"6" %d %d`, start, end+1), 1)
			copied.expect(broken+" (@@1 null null null null 0 true true true T0.0Z @@2 0 0))", "error SEMANTICS")
			copied.expect("dump ()", before)
			copied.expect(restore, "ok")
			if end == source.clock() {
				break
			}
			if rapid.IntRange(0, 9).Draw(t, "restart") == 5 {
				copied.restart()
			}
		}
		copied.expectCopyOf(source)
	})
}

func (f *fixture) awaitClock(clock int) {
	for view := f.tree.Latest(); view.Clock() < repo.Clock(clock); view = f.tree.Latest() {
		<-view.Superseded()
	}
}

func TestADumpFromTheMiddleOfASweep(t *testing.T) {
	t.Parallel()
	const rows = 1100 // more than one commit sweeps
	const deleted, swept = 2 + rows + 1, 2 + rows + 1 + rows
	source := open(t)
	source.load(`write (path="a" `+strings.Join(numbered(rows, `(<-left name="#" value="oat")`), "")+")", `write (path="a" live=false)`)
	source.awaitClock(swept)
	source.load(`write (path=("a" "7") value="oats")`)

	// The rest of the dump brings the tombstones, so the copy must not write its own.
	copied := open(t)
	copied.load(source.restoreOf(0, deleted+10))
	copied.expect(`read (value="oat")`, "error EMPTY")
	copied.expect(`read (value="oat" newest>=0 result=count)`, fmt.Sprint("ok ", rows))
	copied.restart()
	copied.load(source.restoreOf(deleted+10, swept-5))
	copied.load(source.restoreOf(swept-20, source.clock()))
	copied.expectCopyOf(source)

	// Without the rest, the copy takes up the sweep after its first write.
	copied.load(source.restoreOf(0, deleted+10), "write ()")
	copied.awaitClock(swept + 1)
	copied.expect(`read (live=false result=count)`, fmt.Sprint("ok ", rows+1))
}

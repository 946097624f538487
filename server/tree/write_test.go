package tree_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestEveryTypeOfValueSurvivesARestart(t *testing.T) {
	long := fmt.Sprintf("%05000d", 7) // beyond what the index and a page hold
	values := `{"bool":false,"bytes":{"$bytes":"AP8="},"empty":"","float":1.0,"huge":1e+300,"link":{"$link":["a",""]},` +
		`"list":[1,{"a":null}],"long":"` + long + `","max":9223372036854775807,"min":-9223372036854775808,` +
		`"none":{},"null":{"$value":null},"whole":{"$value":{"b":1,"a":2}},"～":"\u0000","😀":-0.0}`
	fs := vfs.NewMem()
	f := openOn(t, fs, 0)
	clock := f.put(`{"v":%s}`, values)
	f.must(f.Close())

	f = openOn(t, fs, 0)
	if f.Latest().Clock() != clock {
		t.Errorf("the clock went from %d to %d", clock, f.Latest().Clock())
	}
	f.expect(f.Latest(), `{"v":1}`, `{"v":`+values+`}`)
}

func TestRefusedWritesNameTheCauseAndChangeNothing(t *testing.T) {
	const data = `{"branch":{},"float":1e+308,"link":{"$link":["users","1"]},"max":9223372036854775807,"min":-9223372036854775808,"text":"x"}`
	f := open(t)
	clock := f.put(`{"d":%s}`, data)
	for _, c := range []struct {
		write graph.Write
		code  wire.Code
		says  string
	}{
		{f.parse(`{"link":{"name":1}}`), wire.BadWrite, "/d/link: it is a link to /users/1"},
		{f.parse(`{"text":{"$inc":1}}`), wire.BadWrite, `/d/text: the string "x" is not a number`},
		{f.parse(`{"branch":{"$inc":1}}`), wire.BadWrite, "/d/branch: a branch cannot be incremented"},
		{f.parse(`{"max":{"$inc":1}}`), wire.BadWrite, "overflows"},
		{f.parse(`{"min":{"$inc":-1}}`), wire.BadWrite, "overflows"},
		{f.parse(`{"float":{"$inc":1e308}}`), wire.BadWrite, "not a finite number"},
		{f.parse(`{"text":{"$if":0}}`), wire.Conflict, "/d/text has changed since clock 0"},
		{f.parse(`{"text":{"$if":1000}}`), wire.BadWrite, "in the future"},
		{one().At("a\x00"), wire.BadWrite, "NUL"},
		{one().At(strings.Repeat("k", tree.MaxKeyBytes+1)), wire.TooLarge, "a key at /d has 4097 bytes"},
		{graph.Set(graph.Bytes(make([]byte, tree.MaxValueBytes+1))).At("v"), wire.TooLarge, "/d/v has 1048577 bytes"},
		{one().At(slices.Repeat([]string{"k"}, key.MaxDepth)...), wire.BadWrite, "at most 128 keys"},
	} {
		// The key "a" is written before the fault is met.
		_, err := f.try(graph.Merge(map[string]graph.Write{"a": one(), "d": c.write}))
		if err == nil || wire.ErrorOf(err).Code != c.code || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %.600v, want %s: %s", err, c.code, c.says)
		}
	}
	if _, err := f.try(one().At("$clients")); !errors.Is(err, graph.ErrInvalidWrite) {
		t.Errorf("writing a reserved key: %v", err)
	}
	if got := f.Latest().Clock(); got != clock {
		t.Errorf("the clock went from %d to %d", clock, got)
	}
	f.expect(f.Latest(), `{"a":1,"d":1}`, `{"a":null,"d":`+data+`}`)
}

func TestWritesAtTheLimitsAreStored(t *testing.T) {
	f := open(t)
	k, v := strings.Repeat("k", tree.MaxKeyBytes), strings.Repeat("v", tree.MaxValueBytes)
	f.put(`{%q:%q}`, k, v)
	f.expect(f.Latest(), fmt.Sprintf(`{%q:1}`, k), fmt.Sprintf(`{%q:%q}`, k, v))

	deep := strings.Repeat(`{"k":`, key.MaxDepth) + "1" + strings.Repeat("}", key.MaxDepth)
	f.put("%s", deep)
	f.expect(f.Latest(), deep, deep)
}

func TestATreeWithNothingInItHoldsNoPrimitives(t *testing.T) {
	f := open(t)
	if clock := f.put(`{"a":{"b":null},"c":{"$if":0}}`); clock != 0 {
		t.Errorf("deleting nothing wrote %d primitives", clock)
	}
	f.expect(f.Latest(), `[{},1]`, `[]`)
}

func TestConcurrentIncrementsAllCount(t *testing.T) {
	f := open(t)
	var last interface{ Wait() (graph.Clock, error) }
	for range 300 {
		last = f.Write(t.Context(), f.parse(`{"n":{"$inc":2}}`))
		// A refusal in the same group commit must undo only itself.
		f.Write(t.Context(), f.parse(`{"n":{"$inc":1},"z":{%q:1}}`, strings.Repeat("k", tree.MaxKeyBytes+1)))
	}
	_, err := last.Wait()
	f.must(err)
	f.expect(f.Latest(), `{"n":1,"z":1}`, `{"n":600,"z":null}`)
}

func TestAClosedTreeIsUnavailable(t *testing.T) {
	f := open(t)
	f.must(f.Close())
	if _, err := f.try(one().At("a")); !errors.Is(err, wire.Unavailable) {
		t.Errorf("got %v", err)
	}
}

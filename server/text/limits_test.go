package text_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestHardCostLimits(t *testing.T) {
	f := open(t)
	f.load(numbered(200, `write (value="#")`)...)
	f.expect(`read cost="dr=50" (result=count)`, `error COST cost="…dr=51 …dr=50"`)
	f.expect(`read cost="dr=50 va=0" (value="7" result=count)`, `ok cost="…" 1`)
	f.expect(`dump cost="dr=50" ()`, "error COST …")
	f.expect(`write cost="dw=2" ((<-left) (<-left))`, "error COST …")
	f.expect(`write cost="iw=2" (value="a b")`, "error COST …")
	f.expect("sync ()", "ok 200")
	// Without timeout in its result, a read could not say that it is partial.
	f.expect(`read cost~="dr=50" (result=((value)))`, "error COST …")
	f.load(`set (cost="dr=50")`)
	f.expect(`read cost~="dr=9000" (result=(timeout (value)))`, "error COST …")
}

func TestSoftLimitsGiveEveryMatchInParts(t *testing.T) {
	f := open(t)
	f.load(numbered(200, `write (type="bead" value="#")`)...)
	head := regexp.MustCompile(`^ok cost="[^"]*" \((null|"[^"]*") ("[^"]*")(.*)\)$`)
	// The lowest limit is passed while the type is still being looked up.
	for _, limit := range []int{1, 40} {
		rows, parts := "", 0
		for cursor := "null"; cursor != `"null:"`; parts++ {
			reply := f.ask(fmt.Sprintf(`read cost~="dr=%d" (type="bead" optional result=(timeout cursor (value)) cursor=%s)`, limit, cursor))
			found := head.FindStringSubmatch(reply)
			if found == nil || parts > 300 || found[1] == "null" && found[2] != `"null:"` {
				t.Fatalf("part %d is %s", parts, reply)
			}
			cursor = found[2]
			rows += found[3]
		}
		if want := strings.Join(numbered(200, ` ("#")`), ""); rows != want || parts < 200/limit {
			t.Errorf("with dr=%d, %d parts gave %s", limit, parts, rows)
		}
	}
}

func TestSizesOfValues(t *testing.T) {
	f := open(t)
	value := func(size int) string { return ` value="` + strings.Repeat("v", size) + `")` }
	f.expect("write ("+value(32<<10), "ok (@0)")
	f.expect(`write (name="n"`+value(32<<10), "error TOOBIG")
	f.expect(`write (path="big"`+value(1<<20), "ok (@2)")
	f.expect(`write (left=@1 name="big"`+value(1<<20), "ok (@3)")
	f.expect(`write (path="big"`+value(1<<20+1), "error TOOBIG")
	f.expect(`write (path="absent" live=false`+value(1<<20), "error TOOBIG")
	f.expect(`write (path="`+strings.Repeat("k", 5000)+`")`, "error TOOBIG")
	f.expect(`read (value~="vv*" result=((guid)))`, "ok ((@0) (@3))")
}

func TestRequestsThatWouldTakeTooMuchMemory(t *testing.T) {
	f := open(t)
	f.load(`write (value="` + strings.Repeat("v", 30000) + `" (<-left))`)
	doubling := ""
	for i := range 30 {
		doubling += fmt.Sprintf("(<-left left->($v%d=(value $v%d $v%[2]d) ", i, i+1)
	}
	for request, cause := range map[string]string{
		"read " + strings.Repeat("(<-left ", 600):                                                       "nested",
		"read (" + strings.Repeat("{", 600):                                                             "nested",
		"read (result=" + strings.Repeat("(", 600):                                                      "nested",
		"read (" + strings.Repeat("{", 500) + strings.Repeat("any|", 3000):                              "clauses",
		"read (" + strings.Repeat("$v=name ", 2000) + ")":                                               "variables",
		`read (value~="` + strings.Repeat("a*", 3000) + `")`:                                            "pattern",
		"read (sort=$v0 " + doubling + "(<-left $v30=name)" + strings.Repeat(")", 61):                   "sort keys",
		"write (" + strings.Repeat("result=(contents contents) (<-left ", 40) + strings.Repeat(")", 41): "reply",
	} {
		f.expect(request, "error TOOBIG …"+cause+"…")
	}
	f.expect("sync ()", "ok 2")
}

func TestAnOversizedRequestIsSkippedUnlessItRestores(t *testing.T) {
	f := open(t)
	f.server.LimitRequests(40 << 10)
	padding := strings.Repeat(" ", 100<<10)
	got := f.pipeline(`write id=big (value="`+padding+"\nwrite ()\n\")", "sync ()", `restore ("6" 0 0`+padding+")")
	if !replyMatches(got[0], `error TOOBIG id="big"`) || got[1] != "ok 0" || got[2] != "ok" {
		t.Errorf("got %q", got)
	}
}

func TestAccessModesRefuseTreeWritesToo(t *testing.T) {
	f := open(t)
	write, err := graph.ParseWrite([]byte(`{"a": 1}`))
	f.must(err)
	for _, mode := range []string{"read-only", "read-write", "restore", "shutdown"} {
		f.load("set (access=" + mode + ")")
		_, err := f.tree.Write(t.Context(), write).Wait()
		if refused := err != nil && wire.ErrorOf(err).Code == wire.Unavailable; refused == (mode == "read-write") {
			t.Errorf("with access=%s, a write ends with %v", mode, err)
		}
	}
}

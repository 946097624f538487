package textintegration_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client/text"
)

func TestTuplesAreParsed(t *testing.T) {
	tc := newTestConn(t)
	tc.do(`write (name="null" (<-left value=?) (<-left value=?))`, -3, 0.5)
	data := tc.do(`read (name="null" result=((name value live contents)) (<-left result=((value))))`).Data
	equal(t, data.String(), `(("null" null true (("-3") ("0.5"))))`)
	for i, want := range []text.Kind{text.String, text.Null, text.Atom, text.List} {
		equal(t, data.At(0, i).Kind(), want)
	}
	equal(t, data.At(0, 3, 1, 0).Text(), "0.5")
	equal(t, data.At(0, 0, 0).Kind(), text.Null)
	equal(t, data.At(-1).Kind(), text.Null)

	equal(t, tc.do(`read (result=none)`).Data.Kind(), text.Null)
	equal(t, tc.do(`read (result=contents (<-left result=value) (<-right optional))`).Data.String(), `("-3" ())`)
	if _, err := tc.Do(tc.ctx, `read (result=literal="(")`); err == nil || !strings.Contains(err.Error(), "does not end") {
		t.Errorf("got %v for an unbalanced reply", err)
	}
	equal(t, tc.do(`sync ()`).Data.Text(), "3")
}

func TestScanConvertsOrSaysWhyNot(t *testing.T) {
	tc := newTestConn(t)
	type fields struct {
		guid, left text.GUID
		name       string
		n          int64
		f          float64
		live       bool
		at         time.Time
	}
	want := fields{name: "a", n: -7, f: -7, live: true, at: time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)}
	must(t, tc.do(`write (name=? value=? timestamp=?)`, want.name, want.n, want.at).Data.Scan(&want.guid))
	got := fields{left: want.guid}
	row := tc.do(`read (guid=? result=(guid left name value value live timestamp scope))`, want.guid).Data
	must(t, row.Scan(&got.guid, &got.left, &got.name, &got.n, &got.f, &got.live, &got.at, nil))
	equal(t, got, want)

	nested := tc.do(`read (result=((name)))`).Data
	for mention, err := range map[string]error{
		"8 items, for 1 destinations":        row.Scan(&got.name),
		`"a" does not fit the type int64`:    row.At(2).Scan(&got.n),
		`("a") does not fit the type string`: nested.Scan(&got.name),
		"cannot scan into a string":          row.At(2).Scan(got.name),
	} {
		if err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want %q", err, mention)
		}
	}
}

func TestModifiersAreReported(t *testing.T) {
	tc := newTestConn(t)
	first := tc.do(`write id=? dateline="" cost="" (name="a" (<-left))`, `my "id"`)
	equal(t, first.ID, `my "id"`)
	equal(t, first.Cost["dw"], 2)
	second := tc.do(`write (name="a")`)
	equal(t, second.ID+second.Dateline, "")
	equal(t, tc.do(`read asof=? (name="a" result=count)`, first.Dateline).Data.Text(), "1")
}

func TestRefusalsHaveLabels(t *testing.T) {
	tc := newTestConn(t)
	old := tc.do(`write (name="a" result=guid)`).Data
	tc.do(`write (guid=? name="a")`, old)
	for request, label := range map[string]text.Label{
		`read (name="b")`: text.Empty, `write (name="a" unique=name)`: text.Exists, `read (,)`: text.Lexical,
		`fetch ()`: text.Syntax, `"read" ()`: text.Syntax, `read id=()`: text.Syntax, `read (colour="red")`: text.Semantics,
		`read (cursor="x")`: text.BadCursor, `write (guid=` + old.Text() + `)`: text.Outdated,
	} {
		_, err := tc.Do(tc.ctx, request)
		expectError(t, err, label, string(label)+": ")
	}
	_, err := tc.Do(tc.ctx, `read id=7 (name="b")`)
	if refusal, ok := errors.AsType[*text.Error](err); !ok || refusal.ID != "7" || refusal.Message == "" || errors.Is(err, text.Exists) {
		t.Errorf("got %#v", err)
	}
}

func TestATimeoutIsReported(t *testing.T) {
	// The real server would take a second to say this.
	tc := dial(t, scriptedServer(t, `error COST cost="dr=5" timeout "too slow"`+"\n"))
	_, err := tc.Do(tc.ctx, `read timeout=1 cost="" ()`)
	if refusal, ok := errors.AsType[*text.Error](err); !ok || !refusal.Timeout || refusal.Cost["dr"] != 5 || refusal.Message != "too slow" {
		t.Errorf("got %#v", err)
	}
}

func TestADumpCanBeRestored(t *testing.T) {
	from, to := newTestConn(t), newTestConn(t)
	from.do(`write (type="note" value=? (<-left name="n" value="1"))`, "a\n\"b\"")
	dump := from.do(`dump ()`).Data
	to.do(`restore ?`, dump)
	equal(t, to.do(`dump ()`).Data.String(), dump.String())
}

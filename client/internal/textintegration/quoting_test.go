package textintegration_test

import (
	"flag"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph/key"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func TestArgumentsTakeTheirForms(t *testing.T) {
	guid, err := text.ParseGUID("0000001240003456800000000000000A")
	must(t, err)
	for _, c := range []struct {
		arg  any
		want string
	}{
		{"a\"b\\\n?", `"a\"b\\\n?"`}, {"null", `"null"`}, {[]byte("x)"), `"x)"`},
		{nil, `null`}, {(*string)(nil), `null`}, {new("p"), `"p"`}, {text.GUID{}, `null`}, {text.Value{}, `null`},
		{true, `"true"`}, {int64(math.MinInt64), `"-9223372036854775808"`}, {uint8(7), `"7"`},
		{float32(0.1), `"0.1"`}, {1e21, `"1000000000000000000000"`},
		{time.Date(2001, 2, 3, 5, 5, 6, 7, time.FixedZone("", 3600)), `"2001-02-03T04:05:06Z"`},
		{guid, `0000001240003456800000000000000a`},
		{key.Path{"posts", ":) 1"}, `("posts" ":) 1")`}, {[]any{nil, []int{1}}, `(null ("1"))`}, {[]string(nil), `()`},
	} {
		got, err := text.Format(`read (: ? :) (name="?\"?" value=?)`, c.arg)
		must(t, err)
		equal(t, got, `read (: ? :) (name="?\"?" value=`+c.want+`)`)
	}
	got, err := text.Format("read (a??b)\n", nil, nil)
	must(t, err)
	equal(t, got, "read (a null null b)")
}

func TestAnyBytesComeBackAsTheyWent(t *testing.T) {
	tc := newTestConn(t)
	pieces := rapid.SampledFrom([]string{`"`, `\`, "\n", "\r", "\x00", "\xff", "n", "(", ")", "(:", ":)", "?", " ", "é", "null"})
	rapid.Check(t, func(r *rapid.T) {
		want := ""
		for _, piece := range rapid.SliceOf(pieces).Draw(r, "pieces") {
			want += piece
		}
		guid := tc.do(`write (value=? result=guid)`, want).Data
		if got := tc.do(`read (guid=? result=value)`, guid).Data; got.Kind() != text.String || got.Text() != want {
			r.Fatalf("wrote %q, read %q", want, got)
		}
	})
}

func TestOnlyOneCompleteRequestIsSent(t *testing.T) {
	tc := newTestConn(t)
	cycle := []any{nil}
	cycle[0] = cycle
	arrow := tc.do(`read (optional result=literal="->")`).Data
	for _, c := range []struct {
		request, mention string
		args             []any
	}{
		{" \n", "empty", nil},
		{"(: write () :)", "empty", nil},
		{"write ()\nwrite ()", "one request at a time", nil},
		{"write (", "not closed", nil},
		{`write (name="a)`, "not closed", nil},
		{"write () (:", "not closed", nil},
		{"write ())", "closes nothing", nil},
		{"write (name=?)", "1 placeholders but 0 arguments", nil},
		{`write (name="?")`, "0 placeholders but 1 arguments", []any{"a"}},
		{"write (name=? value=?)", "argument 2: the protocol has no form for a map", []any{"a", map[int]int{}}},
		{"write (value=?)", "NaN is not a finite", []any{math.NaN()}},
		{"write (value=?)", "too deeply", []any{cycle}},
		{"write (?)", "would be syntax", []any{arrow}},
		{"write (result=(LITERAL = ?))", "without quotes", []any{"a\nok"}},
	} {
		_, err := tc.Do(tc.ctx, c.request, c.args...)
		expectError(t, err, text.ErrBadRequest, c.mention)
	}
	equal(t, tc.do("sync (\n)").Data.Text(), "0")
}

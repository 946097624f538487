package textintegration_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client/text"
)

func newList(t *testing.T) testConn {
	tc := newTestConn(t)
	for _, k := range strings.Fields("c a e b d f") {
		tc.do(`write (path=("list" ?) value=?)`, k, k+"?")
	}
	return tc
}

// rows joins the first items of all rows, and calls afterRow after each row.
func (tc testConn) rows(afterRow func(), read string, args ...any) (joined string) {
	tc.t.Helper()
	for row, err := range tc.Rows(tc.ctx, read, args...) {
		must(tc.t, err)
		joined += row.At(0).Text()
		afterRow()
	}
	return joined
}

func TestRowsCoverAllPages(t *testing.T) {
	tc := newList(t)
	for _, size := range []int{1, 3, 4, 100} {
		equal(t, tc.rows(func() {}, `read (left->(path=("list")) pagesize=? result=((name)))`, size), "caebdf")
		equal(t, tc.rows(func() {}, `read loglevel=(debug) (result = ( (name contents) ) sort=-name value!=?
			left->(path=("list") result=((name))) pagesize=?)`, "e?", size), "fdcba")
	}
	equal(t, tc.rows(func() {}, `read (name="none" result=((name)))`), "")
	equal(t, tc.rows(func() {}, `read (name="none" optional result=((name)))`), "")
	for row, err := range tc.Rows(tc.ctx, `read (value="a?" | value="b?" pagesize=1 result=((name)))`) {
		must(t, err)
		equal(t, row.String(), `("a")`)
		break
	}
}

func TestRowsAreAsOfTheFirstPage(t *testing.T) {
	tc := newList(t)
	before := tc.do(`sync dateline="" ()`).Dateline
	const template = ` (left->(path=("list")) sort=name pagesize=2 result=((value)))`
	equal(t, tc.rows(func() { tc.do(`write (path=("list") (<-left name="e" value="new") (<-left name="g" value="new"))`) }, "read"+template), "a?b?c?d?e?f?")
	equal(t, tc.rows(func() {}, "read asof=?"+template, before), "a?b?c?d?e?f?")
	equal(t, tc.rows(func() {}, "read"+template), "a?b?c?d?newf?new")
}

func TestRowsEndWithAnError(t *testing.T) {
	tc := newList(t)
	errorOf := func(read string) (last error) {
		for _, err := range tc.Rows(tc.ctx, read) {
			must(t, last)
			last = err
		}
		return last
	}
	for read, mention := range map[string]string{
		`write (result=((guid)))`: "takes a read", `read`: "one list", `read ()`: "one list", `read (result=(guid))`: "one list",
		`read (result=((guid) count))`: "one list", `read ((<-left result=((guid))))`: "one list", `read (`: "not closed",
		`read (start=1 result=((guid)))`: "leave out start=", `read (cursor=null result=((guid)))`: "leave out cursor=",
	} {
		expectError(t, errorOf(read), text.ErrBadRequest, mention)
	}
	expectError(t, errorOf(`read (colour="red" result=((guid)))`), text.Semantics, "colour")
	if err := errorOf(`read (pagesize=0 result=((guid)))`); err == nil {
		t.Error("pages without rows gave no error")
	}
}

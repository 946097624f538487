package textintegration_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client/text"
)

func newList(t *testing.T) job {
	j := newJob(t)
	for _, k := range strings.Fields("c a e b d f") {
		j.do(`write (path=("list" ?) value=?)`, k, k+"?")
	}
	return j
}

// rows joins the first items of all rows, and calls each after every row.
func (j job) rows(each func(), read string, args ...any) (joined string) {
	j.t.Helper()
	for row, err := range j.Rows(j.ctx, read, args...) {
		must(j.t, err)
		joined += row.At(0).Text()
		each()
	}
	return joined
}

func TestRowsCoverAllPages(t *testing.T) {
	j := newList(t)
	for _, size := range []int{1, 3, 4, 100} {
		equal(t, j.rows(func() {}, `read (left->(path=("list")) pagesize=? result=((name)))`, size), "caebdf")
		equal(t, j.rows(func() {}, `read loglevel=(debug) (result = ( (name contents) ) sort=-name value!=?
			left->(path=("list") result=((name))) pagesize=?)`, "e?", size), "fdcba")
	}
	equal(t, j.rows(func() {}, `read (name="none" result=((name)))`), "")
	equal(t, j.rows(func() {}, `read (name="none" optional result=((name)))`), "")
	for row, err := range j.Rows(j.ctx, `read (value="a?" | value="b?" pagesize=1 result=((name)))`) {
		must(t, err)
		equal(t, row.String(), `("a")`)
		break
	}
}

func TestRowsAreAsOfTheFirstPage(t *testing.T) {
	j := newList(t)
	before := j.do(`sync dateline="" ()`).Dateline
	const template = ` (left->(path=("list")) sort=name pagesize=2 result=((value)))`
	equal(t, j.rows(func() { j.do(`write (path=("list") (<-left name="e" value="new") (<-left name="g" value="new"))`) }, "read"+template), "a?b?c?d?e?f?")
	equal(t, j.rows(func() {}, "read asof=?"+template, before), "a?b?c?d?e?f?")
	equal(t, j.rows(func() {}, "read"+template), "a?b?c?d?newf?new")
}

func TestRowsEndWithAnError(t *testing.T) {
	j := newList(t)
	errorOf := func(read string) (last error) {
		for _, err := range j.Rows(j.ctx, read) {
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
		fails(t, errorOf(read), text.ErrBadRequest, mention)
	}
	fails(t, errorOf(`read (colour="red" result=((guid)))`), text.Semantics, "colour")
	if err := errorOf(`read (pagesize=0 result=((guid)))`); err == nil {
		t.Error("pages without rows gave no error")
	}
}

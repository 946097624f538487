package cache_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
)

func TestAResultDropsWhatHasLeftIt(t *testing.T) {
	r := cache.NewResult(parseQuery(t, `{"me":{"n":1}}`), parse(t, "me->/u0 u0{n=0}"))
	before, size := r.Snapshot(), r.Size()
	for i := 1; i <= 100; i++ {
		if err := r.Apply(parse(t, fmt.Sprintf("me->/u%d u%[1]d{n=%[1]d}", i))); err != nil || r.Size() > 2*size {
			t.Fatalf("%d bytes, from %d: %v", r.Size(), size, err)
		}
	}
	for result, want := range map[*cache.Result]string{&r: "me->/u100 u100{n=100}", &before: "me->/u0 u0{n=0}"} {
		if got, err := result.Answer(); err != nil || got.String() != want {
			t.Errorf("got %v, %v; want %s", got, err, want)
		}
	}
}

func TestAChangeThatLeavesAGapIsAnError(t *testing.T) {
	r := cache.NewResult(parseQuery(t, `{"me":{"n":1}}`), parse(t, "me->/a a{n=0}"))
	applied := r.Apply(parse(t, "me->/b"))
	if _, err := r.Answer(); !errors.Is(err, graph.ErrIncomplete) {
		t.Errorf("got %v, then %v", applied, err)
	}
}

func TestNewsIsWhatAChangeWouldAlter(t *testing.T) {
	r := cache.NewResult(parseQuery(t, `{"a":1}`), parse(t, "a{.. x=1 y=2}"))
	if got := r.News(parse(t, "a{x=1 y=3 -z}")).String(); got != "a{y=3}" {
		t.Errorf("got %s", got)
	}
}

package tree_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

func (f fixture) on(path string, run func(*tree.Event) error) {
	f.must(f.On(tree.Trigger{Path: path, Run: run}))
}

func TestATriggerSeesEachNodeThatChanges(t *testing.T) {
	f := open(t)
	var events []string
	f.on("rooms/{room}/msgs/{id}", func(e *tree.Event) error {
		old, _ := e.Old.Get("n").Value()
		now, _ := e.New.Get("n").Value()
		events = append(events, fmt.Sprintf("%s/%s %s>%s", e.Variables["room"], e.Variables["id"], old, now))
		return nil
	})
	for _, step := range [][2]string{
		{`{"rooms":{"a":{"msgs":{"1":{"n":1},"2":{"n":2}}},"b":{"msgs":{"3":{"n":3}}}}}`, "a/1 null>1, a/2 null>2, b/3 null>3"},
		{`{"rooms":{"a":{"title":"x","msgs":{"9":null}}}}`, ""},
		{`{"rooms":{"a":{"msgs":{"1":{"n":{"$inc":4}}}}}}`, "a/1 1>5"},
		{`{"rooms":{"a":{"$replace":{"msgs":{"2":{"n":6}}}}}}`, "a/1 5>null, a/2 2>6"},
		{`{"rooms":{"b":7}}`, "b/3 3>null"},
		{`{"rooms":null}`, "a/2 6>null"},
	} {
		events = nil
		f.put("%s", step[0])
		if strings.Join(events, ", ") != step[1] {
			t.Errorf("%s fired %q, want %s", step[0], events, step[1])
		}
	}
}

func TestWhatTriggersWriteIsInTheSameCommit(t *testing.T) {
	f := open(t)
	f.declare(tree.Index{Path: "byN", Source: "copies", By: []string{"n"}})
	f.on("posts/{id}", func(e *tree.Event) error { return e.Write(1, "copies", e.Variables["id"], "n") })
	f.on("copies/{id}", func(e *tree.Event) error { return e.Write(graph.Increment(graph.Int(1)), "count") })
	clock := f.put(`{"posts":{"a":1,"b":1}}`)
	const ask = `{"count":1,"copies":{"b":1},"x":{"$alias":["posts","a"]}}`
	f.expect(f.Latest(), ask, `{"count":2,"copies":{"b":{"n":1}},"x":1}`)
	f.expect(f.asOf(clock-1), ask, `{"count":null,"copies":null,"x":null}`)
	if got := links(f.everything(clock).Lookup("byN").Children, nil); len(got) != 2 {
		t.Errorf("the index has %v", got)
	}
}

func TestATriggerThatFailsLeavesNothing(t *testing.T) {
	for mention, run := range map[string]func(*tree.Event) error{
		"no Mondays":       func(*tree.Event) error { return errors.New("no Mondays") },
		"a trigger failed": func(*tree.Event) error { panic("private") },
		"each other off":   func(e *tree.Event) error { return e.Write(graph.Increment(graph.Int(1)), "posts", "a") },
		"to the server": func(e *tree.Event) error {
			_ = e.Write(1, "$clients", "x")
			return nil
		},
	} {
		f := open(t)
		f.on("posts/{id}", func(e *tree.Event) error { return errors.Join(e.Write(1, "added"), run(e)) })
		clock := f.put(`{"kept":1}`)
		_, err := f.try(f.parse(`{"posts":{"a":1},"kept":2}`))
		if !errors.Is(err, graph.ErrInvalidWrite) || !strings.Contains(err.Error(), mention) || f.Latest().Clock() != clock {
			t.Errorf("got %v at %d, want %q at %d", err, f.Latest().Clock(), mention, clock)
		}
		f.put(`{"later":1}`)
		f.expect(f.Latest(), `{"added":1,"kept":1,"posts":1}`, `{"added":null,"kept":1,"posts":null}`)
	}
}

func TestTheServersOwnWritesFireNoTrigger(t *testing.T) {
	f := open(t)
	f.put(`{"posts":{"a":{}}}`)
	var fired []string
	for _, path := range []string{"/", "{top}"} {
		f.on(path, func(e *tree.Event) error {
			fired = append(fired, e.User+e.New.Path().String())
			return nil
		})
	}
	f.declare(tree.Index{Path: "all", Source: "posts"})
	_, err := f.WriteOnce(tree.WithAuthor(t.Context(), tree.Author{User: "ann"}), f.parse(`{"posts":{"b":{}}}`), wire.Once{Client: "c", Seq: 1}, nil).Wait()
	f.must(err)
	if !slices.Equal(fired, []string{"ann/", "ann/posts"}) {
		t.Errorf("fired for %q", fired)
	}
}

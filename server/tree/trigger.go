package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Trigger is a function that runs inside each commit that changes a node, whichever
// interface the write came from. A restore runs none, since its log has their effects.
type Trigger struct {
	// Path is a [Pattern].
	Path string
	// Run is called for each node that matches and has been written or deleted, or has
	// had that happen under it. An error refuses the whole commit. It holds up all
	// other writes, so it must be quick, and must not call the server.
	Run func(*Event) error
}

// Event is one node's change. It is valid until the trigger returns.
type Event struct {
	// Variables holds the keys that the pattern's variables stand for.
	Variables map[string]string
	// Old is the node before the change. New is the node as it is now, and Root the tree.
	Old, New, Root Node
	// User made the write, or is empty if that was nobody in particular.
	User string

	txn *Txn
	// The round's change, the clock after it, and who made it.
	change *graph.Graph
	end    graph.Clock
	author Author
}

// Write adds to the commit, by the rules of [graph.WriteOf], at a path from the
// root. Access rules do not apply to it, and triggers do.
func (e *Event) Write(value any, path ...string) error {
	w, err := graph.WriteOf(value)
	if err == nil {
		err = e.txn.Write(w.At(path...))
	}
	return e.txn.spoil(err)
}

// spoil notes a trigger's write that has failed. Part of it may have been done, so the
// trigger cannot carry on without it.
func (x *Txn) spoil(err error) error {
	x.spoilt = cmp.Or(x.spoilt, err)
	return err
}

type trigger struct {
	Trigger
	pattern Pattern
}

// On adds triggers, which run in the order that they were added.
func (t *Tree) On(triggers ...Trigger) error {
	t.configuring.Lock()
	defer t.configuring.Unlock()
	var all []trigger
	if old := t.triggers.Load(); old != nil {
		all = append(all, *old...)
	}
	for _, added := range triggers {
		pattern, err := ParsePattern(added.Path)
		if err != nil || added.Run == nil {
			return cmp.Or(err, fmt.Errorf("the trigger on %q has no function", added.Path))
		}
		all = append(all, trigger{added, pattern})
	}
	t.triggers.Store(&all)
	return nil
}

// maxRounds is how often triggers may set off further ones.
const maxRounds = 16

// fire runs the triggers on the commit's change, and again on what they change.
func (x *Txn) fire() error {
	triggers := x.tree.triggers.Load()
	// An index being filled or an outcome being recorded is no write of the application's.
	if triggers == nil || x.privileged || x.recatalogued {
		return nil
	}
	if !slices.ContainsFunc(*triggers, func(t trigger) bool {
		return len(t.pattern) == 0 || t.pattern[0].Variable || x.change.Lookup(t.pattern[0].Text).Kind != graph.KindUnknown
	}) {
		return nil
	}
	whole, since := new(graph.Graph), x.start
	defer func() { x.change = whole }()
	for round := 0; !x.change.Empty(); round++ {
		if round == maxRounds {
			return graph.InvalidWrite(nil, fmt.Errorf("triggers still set each other off after %d rounds", maxRounds))
		}
		author := x.author
		if round > 0 {
			author = Author{User: author.User}
		}
		change, before, after := x.change, x.At(graph.Clock(since)).Root(), x.Root()
		whole.Put(change)
		x.change, since = new(graph.Graph), x.reader.now()
		for _, t := range *triggers {
			err := t.pattern.eachChanged(change, before, func(path key.Path) error {
				return t.run(&Event{t.pattern.Variables(path), before.Get(path...), after.Get(path...), after, author.User, x, change, graph.Clock(since), author})
			})
			err = cmp.Or(before.Err(), after.Err(), err)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (t trigger) run(e *Event) (err error) {
	if !e.New.Exists() && !e.Old.Exists() {
		return nil
	}
	defer func() {
		if failure := recover(); failure != nil {
			e.txn.tree.log.Error("a trigger panicked", "path", t.Path, "panic", failure)
			err = errors.New("a trigger failed; see the server's log")
		}
		err = cmp.Or(err, e.txn.spoilt)
		if err != nil && !errors.Is(err, graph.ErrInvalidWrite) {
			err = graph.InvalidWrite(e.New.path, err)
		}
	}()
	return t.Run(e)
}

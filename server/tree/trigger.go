package tree

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// Trigger is a function that runs inside each commit that changes a node, whichever
// interface the write came from. A restore runs no triggers, since its log has their effects.
type Trigger struct {
	// Path is a [Pattern].
	Path string
	// Run is called for each matching node that the commit has written or deleted, or that has
	// such a node under it. An error refuses the whole commit. Run holds up all other writes,
	// so it must be quick, and must not call the server.
	Run func(*Event) error
}

type trigger struct {
	Trigger
	pattern Pattern
}

// On adds triggers, which run in the order that they were added.
func (t *Tree) On(triggers ...Trigger) error {
	t.addingTriggers.Lock()
	defer t.addingTriggers.Unlock()
	var all []trigger
	if old := t.triggers.Load(); old != nil {
		all = append(all, *old...)
	}
	for _, added := range triggers {
		pattern, err := ParsePattern(added.Path)
		if err != nil {
			return err
		}
		if added.Run == nil {
			return fmt.Errorf("the trigger on %q has no function", added.Path)
		}
		all = append(all, trigger{added, pattern})
	}
	t.triggers.Store(&all)
	return nil
}

// maxRounds is how often triggers may set off further triggers.
const maxRounds = 16

// A round is one pass of the triggers. The first is over the change of the commit's writes,
// and each later one is over what the triggers have written in the round before.
type round struct {
	txn    *Txn
	change *graph.Graph
	// end is the clock after the change, and author has made it.
	end    graph.Clock
	author *write.Author
}

// runTriggers runs rounds until one changes nothing. Afterwards the commit's change has
// that of every round.
func (x *Txn) runTriggers() error {
	triggers := x.tree.triggers.Load()
	// Declaring an index or recording an outcome is not a write of the application's.
	if triggers == nil || x.privileged || x.changedCatalog || !slices.ContainsFunc(*triggers, x.mayTrigger) {
		return nil
	}
	whole := new(graph.Graph)
	defer func() { x.change = whole }()
	start, author := graph.Clock(x.start), x.author
	for count := 0; !x.change.Empty(); count++ {
		if count == maxRounds {
			return graph.InvalidWrite(nil, fmt.Errorf("triggers still set each other off after %d rounds", maxRounds))
		}
		r := &round{txn: x, change: x.change, end: x.tx.Clock(), author: author}
		whole.Put(r.change)
		x.change = new(graph.Graph)
		if err := r.run(*triggers, x.At(start).Root()); err != nil {
			return err
		}
		start = r.end
		author = &write.Author{User: author.User} // no rule applies to what a trigger writes
	}
	return nil
}

// mayTrigger reports whether the commit has changed the top-level key of a trigger.
func (x *Txn) mayTrigger(t trigger) bool {
	return len(t.pattern) == 0 || t.pattern[0].Variable || x.change.Lookup(t.pattern[0].Text).Kind != graph.KindUnknown
}

func (r *round) run(triggers []trigger, before Node) error {
	after := r.txn.Root()
	for _, t := range triggers {
		err := node.EachChanged(t.pattern, r.change, before, func(path key.Path) error {
			return t.call(&Event{
				Variables: t.pattern.Variables(path), Old: before.Get(path...), New: after.Get(path...), Root: after,
				User: r.author.User, round: r,
			})
		})
		if err := cmp.Or(before.Err(), after.Err(), err); err != nil {
			return err
		}
	}
	return nil
}

// call runs the trigger's function. Its error matches [graph.ErrInvalidWrite].
func (t trigger) call(e *Event) (err error) {
	if !e.New.Exists() && !e.Old.Exists() {
		return nil
	}
	x := e.round.txn
	defer func() {
		if failure := recover(); failure != nil {
			x.tree.log.Error("a trigger panicked", "path", t.Path, "panic", failure)
			err = errors.New("a trigger failed; see the server's log")
		}
		err = cmp.Or(err, x.triggerErr)
		if err != nil && !errors.Is(err, graph.ErrInvalidWrite) {
			err = graph.InvalidWrite(e.New.Path(), err)
		}
	}()
	return t.Run(e)
}

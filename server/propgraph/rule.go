package propgraph

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
)

// EventType says what has happened, or is about to.
type EventType int

// The first six follow a change, whichever interface made it. The others precede the
// methods of [Graph] that they are named for, and nothing else.
const (
	NodeCreated EventType = iota + 1
	NodeUpdated
	NodeDeleted
	EdgeCreated
	EdgeUpdated
	EdgeDeleted

	NodeStore
	NodeUpdate
	NodeDelete
	EdgeStore
	EdgeDelete
)

var eventNames = strings.Fields("NodeCreated NodeUpdated NodeDeleted EdgeCreated EdgeUpdated EdgeDeleted NodeStore NodeUpdate NodeDelete EdgeStore EdgeDelete")

// String returns the name of the constant.
func (t EventType) String() string {
	if t < NodeCreated || t > EdgeDelete {
		return fmt.Sprintf("EventType(%d)", int(t))
	}
	return eventNames[t-1]
}

// ErrHandled is returned by a rule to commit what the rules have written in place of the
// operation that is about to happen. The call then succeeds. After a change it is as nil.
var ErrHandled = errors.New("a rule has handled the event")

// Rule is a function that runs inside commits.
type Rule struct {
	Name string
	On   []EventType
	// Handle refuses the whole commit by an error or a panic. It holds up all other writes,
	// so it must be quick, and use the event's View and Tx rather than the graph or server.
	Handle func(*Event) error
}

// Event is what a rule is told.
type Event struct {
	Type      EventType
	Partition string
	// One of Node and Edge is set. It is what was there if that has been deleted, and only a
	// kind and a key if it is about to be. Before a store or an update a rule may change it.
	Node *Node
	Edge *Edge
	// OldNode or OldEdge is set after an update.
	OldNode *Node
	OldEdge *Edge
	// User made the write, or is empty if that was nobody in particular.
	User string

	// View shows the commit so far. What a rule writes can be fetched at once, is traversed
	// and counted from its own event on, and can be looked up after the commit.
	View View
	// Tx is applied when the rule returns, above the access rules, and has events of its own.
	Tx *Tx
}

// SetRule adds a rule, or replaces the one of that name. Rules run in the order of their
// names, and last as long as the process.
func (g *Graph) SetRule(r Rule) error {
	if r.Name == "" || r.Handle == nil || len(r.On) == 0 {
		return errors.New("a rule needs a name, events and a function")
	} else if first, last := slices.Min(r.On), slices.Max(r.On); first < NodeCreated || last > EdgeDelete {
		return fmt.Errorf("the rule %s is on %v, but not all of these are events", r.Name, r.On)
	}
	r.On = slices.Clone(r.On)
	g.replaceRule(r.Name, r)
	return nil
}

// RemoveRule removes the rule of a name, if there is one.
func (g *Graph) RemoveRule(name string) { g.replaceRule(name) }

func (g *Graph) replaceRule(name string, with ...Rule) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.rules = append(slices.DeleteFunc(slices.Clone(g.rules), func(r Rule) bool { return r.Name == name }), with...)
	slices.SortFunc(g.rules, func(a, b Rule) int { return strings.Compare(a.Name, b.Name) })
}

// Rules returns the names of the rules, in order.
func (g *Graph) Rules() (names []string) {
	for _, r := range g.currentRules() {
		names = append(names, r.Name)
	}
	return names
}

func (g *Graph) currentRules() []Rule {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.rules
}

// announce runs the rules for an event, and applies what each has written.
func announce(rules []Rule, e *Event, apply func(graph.Write) error) error {
	happened := e.Type
	for _, r := range rules {
		if !slices.Contains(r.On, happened) {
			continue
		}
		tx := new(Tx)
		e.Tx = tx
		verdict := r.run(e)
		if verdict != nil && !errors.Is(verdict, ErrHandled) {
			return fmt.Errorf("the rule %s: %w", r.Name, verdict)
		}
		if !tx.Empty() {
			if err := apply(tx.Write()); err != nil {
				return err
			}
		}
		if verdict != nil && happened >= NodeStore {
			return verdict
		}
	}
	return nil
}

// run keeps a panic from the server's one writer. In the trigger the tree does that, and
// logs what a client should not be told.
func (r Rule) run(e *Event) (err error) {
	if e.Type >= NodeStore {
		defer func() {
			if failure := recover(); failure != nil {
				err = fmt.Errorf("it panicked: %v", failure)
			}
		}()
	}
	return r.Handle(e)
}

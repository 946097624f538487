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

// The first six events follow a change, whichever interface made it. The others occur only
// before the methods of [Graph] that they are named for.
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

// ErrHandled is returned by a rule to skip the operation that is about to happen, and commit
// the rules' own writes instead. The call then succeeds. For an event that follows a change,
// returning ErrHandled is the same as returning nil.
var ErrHandled = errors.New("a rule has handled the event")

// Rule is a function that runs inside commits.
type Rule struct {
	Name string
	On   []EventType
	// Handle is called for each event whose type is in On. An error or a panic refuses the
	// whole commit. Handle holds up all other writes, so it must be quick, and it must use the
	// event's View and Tx rather than the graph or the server.
	Handle func(*Event) error
}

// Event describes a change, or an operation that is about to happen, to a rule.
type Event struct {
	Type      EventType
	Partition string
	// One of Node and Edge is set. After a deletion it holds what was deleted. Before a
	// deletion it has only a kind and a key. Before a store or an update, a rule may change
	// it.
	Node *Node
	Edge *Edge
	// OldNode or OldEdge is set after an update.
	OldNode *Node
	OldEdge *Edge
	// User is the user who made the write. It is empty for the program's own writes, and for a
	// client without a token.
	User string

	// View shows the commit so far. A node or an edge that a rule writes can be fetched at
	// once. Traversals and counts include it from its own event on, and look-ups find it after
	// the commit.
	View View
	// Tx is applied when the rule returns. Its writes bypass the access rules, and cause
	// further events.
	Tx *Tx
}

// SetRule adds a rule, or replaces the one of that name. Rules run in the order of their
// names, and last as long as the process.
func (g *Graph) SetRule(r Rule) error {
	if r.Name == "" || r.Handle == nil || len(r.On) == 0 {
		return errors.New("a rule needs a name, events and a function")
	}
	if first, last := slices.Min(r.On), slices.Max(r.On); first < NodeCreated || last > EdgeDelete {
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
	rules := slices.DeleteFunc(slices.Clone(g.rules), func(r Rule) bool { return r.Name == name })
	g.rules = append(rules, with...)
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

// runRules runs the rules for an event, and applies each rule's writes before the next rule
// runs. If a rule handles an operation that is about to happen, runRules stops and returns the
// rule's ErrHandled.
func runRules(rules []Rule, e *Event, apply func(graph.Write) error) error {
	eventType := e.Type
	for _, r := range rules {
		if !slices.Contains(r.On, eventType) {
			continue
		}
		tx := new(Tx)
		e.Tx = tx
		ruleErr := r.run(e)
		if ruleErr != nil && !errors.Is(ruleErr, ErrHandled) {
			return fmt.Errorf("the rule %s: %w", r.Name, ruleErr)
		}
		if !tx.Empty() {
			if err := apply(tx.Write()); err != nil {
				return err
			}
		}
		if ruleErr != nil && eventType >= NodeStore {
			return ruleErr
		}
	}
	return nil
}

// run calls the rule. Before an operation, it turns a panic into an error, to protect the
// server's only writer. After a change, the rule runs in the trigger, where the tree recovers
// from the panic and logs the details instead of sending them to the client.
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

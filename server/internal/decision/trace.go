package decision

import (
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/expr"
)

// Outcome is what a condition has come to.
type Outcome string

// The outcomes. An error denies.
const (
	Allowed Outcome = "allowed"
	Denied  Outcome = "denied"
	Failed  Outcome = "error"
)

// Decision is the verdict of one condition on one node.
type Decision struct {
	Kind Kind `json:"kind"`
	// Path is the rule's node. Under lists the first few paths below it that the verdict was used for.
	Path  key.Path   `json:"path"`
	Under []key.Path `json:"under"`
	// Rule is the rule's path, and Condition its source. Both are empty if no rule applies.
	Rule      string  `json:"rule"`
	Condition string  `json:"condition"`
	Outcome   Outcome `json:"outcome"`
	// Reason is the error, the message of a validation that fails, what it means that no
	// rule applies, or else empty.
	Reason string      `json:"reason"`
	Terms  []expr.Term `json:"terms"`
	// Inputs are the claims, variables and nodes that the condition has read.
	Inputs []Input `json:"inputs"`
	// MoreInputs counts the inputs that there was no room for.
	MoreInputs int `json:"moreInputs"`
}

// Input is something that a condition has read, and its value as text.
type Input struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// The bounds on a trace. Each outcome has its own maxDecisions, so that those which allow cannot
// crowd out one that denies.
const (
	maxDecisions = 100
	maxInputs    = 40
	maxUnder     = 8
)

// AddInput notes an input, unless it is there already.
func (d *Decision) AddInput(name, value string) {
	input := Input{name, value}
	switch {
	case slices.Contains(d.Inputs, input):
	case len(d.Inputs) < maxInputs:
		d.Inputs = append(d.Inputs, input)
	default:
		d.MoreInputs++
	}
}

// Trace collects the decisions of one request, in the order in which they are made.
type Trace struct {
	Decisions []*Decision
	// Omitted counts the decisions that there was no room for.
	Omitted int

	seen   map[traceKey]*Decision
	counts map[Outcome]int
}

type traceKey struct {
	condition any
	path      string
}

// Add notes that a condition has decided for a path at or under the rule's node. It calls
// describe the first time that it sees this condition, which must be comparable, at that node.
func (t *Trace) Add(condition any, node, path key.Path, outcome Outcome, describe func(*Decision)) {
	if t.seen == nil {
		t.seen = map[traceKey]*Decision{}
		t.counts = map[Outcome]int{}
	}
	k := traceKey{condition, node.String()}
	d, seen := t.seen[k]
	if !seen {
		t.counts[outcome]++
		if t.counts[outcome] <= maxDecisions {
			d = &Decision{Path: slices.Clone(node), Outcome: outcome}
			describe(d)
			t.Decisions = append(t.Decisions, d)
		} else {
			t.Omitted++
		}
		t.seen[k] = d
	}
	if d == nil || len(path) == len(node) || len(d.Under) == maxUnder {
		return
	}
	if !slices.ContainsFunc(d.Under, func(p key.Path) bool { return slices.Equal(p, path) }) {
		d.Under = append(d.Under, slices.Clone(path))
	}
}

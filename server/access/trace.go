package access

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/tree"
)

// traceNoRule notes that a position is denied because no rule applies to it.
func (v *Viewer) traceNoRule(kind decision.Kind, p position) {
	if v.trace == nil {
		return
	}
	v.trace.Add(kind, p.path, p.path, decision.Denied, func(d *decision.Decision) {
		d.Kind = kind
		d.Reason = "no rule applies, so it is denied"
		if kind == decision.Read && !p.hasNoDeeperRule() {
			d.Reason = "no rule applies, and nothing under it is visible"
		}
	})
}

// traceDecision adds a verdict to the trace. To find what the condition reads, it evaluates
// that again on trees that note each read.
func (v *Viewer) traceDecision(cl *clause, path key.Path, before, after tree.Node, holds bool, failure *expr.Failure) {
	outcome, reason := decision.Denied, cl.message
	if holds {
		outcome, reason = decision.Allowed, ""
	} else if failure != nil {
		outcome, reason = decision.Failed, failure.Detail
	}
	v.trace.Add(cl, cl.node(path), path, outcome, func(d *decision.Decision) {
		d.Kind = cl.kind
		d.Rule = cl.rule
		d.Condition = cl.source()
		d.Reason = reason
		beforeLabel := "before "
		if cl.kind == decision.Read {
			beforeLabel = ""
		}
		r := v.request(cl, path, notingReads(before, beforeLabel, d), notingReads(after, "after ", d))
		r.Now = before.CommitTime()
		cl.noteRequest(r, d)
		if cl.program == nil {
			cl.eval(r)
		} else {
			d.Terms = cl.program.Terms(r.input())
		}
	})
}

// noteRequest adds the claims, variables and other names that cl uses to a decision's inputs.
func (cl *clause) noteRequest(r *Request, d *decision.Decision) {
	for _, use := range cl.claimsUsed() {
		d.AddInput(describeClaim(use, r.Auth))
	}
	for _, s := range cl.pattern[:cl.keysUsed] {
		if s.Variable && cl.mayUseVariable(s.Text) {
			d.AddInput(s.Text, graph.String(r.Variables[s.Text]).String())
		}
	}
	if cl.program != nil && cl.program.Uses(expr.Via) {
		d.AddInput(expr.Via, graph.String(r.Via).String())
	}
	if cl.program != nil && cl.program.Uses(expr.Now) {
		d.AddInput(expr.Now, fmt.Sprintf("%d (%s)", r.Now.UnixMilli(), r.Now.UTC().Format(time.RFC3339)))
	}
}

func describeClaim(use claims.Use, shown Claims) (name, value string) {
	found, depth := use.Find(shown)
	switch {
	case shown == nil:
		return expr.Auth, "null, as there is no token"
	case depth < len(use.Path):
		return use.String(), "absent"
	case use.Presence:
		return use.String(), "present"
	}
	text, err := json.Marshal(found)
	if err != nil {
		return use.String(), clip(fmt.Sprint(found))
	}
	return use.String(), clip(string(text))
}

// notingReads returns the same tree as root, but each read of it becomes an input of d.
func notingReads(root tree.Node, label string, d *decision.Decision) tree.Node {
	return tree.NewNode(func(q query.Query) (*graph.Graph, error) {
		if len(q) == 0 {
			return new(graph.Graph), nil // a look at the root, which is always a branch
		}
		found := root.Read(query.Node{Children: q})
		path, listed := target(q)
		value := describeNode(found.Children.Lookup(path...))
		if listed {
			value = "its keys are listed"
		}
		d.AddInput(label+path.String(), clip(value))
		return found.Children, root.Err()
	})
}

// target returns the node that one read of a [tree.Node] is about, and whether it lists
// that node's keys.
func target(q query.Query) (path key.Path, listed bool) {
	for ; len(q) > 0; q = q[0].Children {
		if q[0].IsRange() {
			return path, true
		}
		path = append(path, q[0].Key)
	}
	return path, false
}

func describeNode(n graph.Node) string {
	switch {
	case n.Kind == graph.KindBranch:
		return "a branch"
	case n.Kind != graph.KindLeaf:
		return "absent"
	case n.Value.Type() == graph.TypeLink:
		return "a link to " + n.Value.Path().String()
	case n.Value.Type() == graph.TypeJSON:
		return n.Value.Text()
	}
	return n.Value.String()
}

func clip(text string) string {
	clipped := fmt.Sprintf("%.200s", text)
	if len(clipped) < len(text) {
		return clipped + "…"
	}
	return text
}

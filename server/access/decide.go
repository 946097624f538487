package access

import (
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/tree"
)

// decide evaluates a clause for a path, which has at least the keys that the clause needs.
// Before and after are the roots of the tree; after is zero if there is no outcome to look
// at. Every condition of a policy is evaluated here, so that each error is logged and
// each decision can be traced.
func (v *Viewer) decide(cl *clause, path key.Path, before, after tree.Node) bool {
	holds, failure := cl.eval(v.request(cl, path, before, after))
	switch {
	case v.trace != nil:
		v.traceDecision(cl, path, before, after, holds, failure)
	// After a failed read every node looks absent, which is not the condition's fault.
	case failure != nil && before.Err() == nil && after.Err() == nil:
		v.errorLog.Add(cl.errorOf(failure, v.claims != nil))
	}
	return holds
}

func (v *Viewer) request(cl *clause, path key.Path, before, after tree.Node) *Request {
	node := path[:cl.keysUsed]
	r := &Request{
		Auth: v.portable, Via: v.via, Variables: cl.pattern[:cl.keysUsed].Variables(node),
		Old: before.Get(node...), Root: before,
	}
	if cl.function != nil {
		r.Auth = v.claims
	}
	if cl.kind == decision.Write || cl.kind == decision.Validate {
		r.New = after.Get(node...)
		r.Now = before.CommitTime()
	}
	return r
}

func (cl *clause) errorOf(failure *expr.Failure, signedIn bool) decision.Error {
	return decision.Error{Kind: cl.kind, Rule: cl.rule, Condition: cl.source(), Term: failure.Term, Cause: failure.Cause, SignedIn: signedIn}
}

package access

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Viewer is one client's claims under one policy. It is a live.Viewer.
type Viewer struct {
	*policy
	// claims are as the authenticator gave them, and are what a Go function gets. CEL
	// gets portable, in which a program's own types are as other servers see them.
	claims, portable Claims
	user             string
	via              string
	// unrestricted says that no rule applies to it.
	unrestricted bool
	key          string
	// trace is nil, except in an explanation.
	trace *decision.Trace
}

// Owner returns the viewer of the program that has opened the tree, which no rule
// applies to.
var Owner = sync.OnceValue(func() *Viewer {
	v, _ := NewGate().policy.Load().viewer(nil) // only claims can be wrong
	return v
})

// RequireAdmin returns the refusal of what is described, unless no rule applies to v.
func (v *Viewer) RequireAdmin(what string) error {
	switch {
	case v.unrestricted:
		return nil
	case v.LacksToken():
		return &wire.Error{Code: wire.Unauthorized, Message: what + " needs an admin's token"}
	}
	return &wire.Error{Code: wire.Forbidden, Message: what + " is for admins, since it shows what the rules hide"}
}

// LacksToken reports whether the policy checks tokens and v has shown none.
func (v *Viewer) LacksToken() bool { return v.claims == nil && v.Authenticate != nil }

// RequireToken refuses a client without a token, unless the policy checks none or opens the
// named interface to anonymous clients.
func (v *Viewer) RequireToken(name string) error {
	if v.LacksToken() && !slices.Contains(v.Anonymous, name) {
		return wire.Unauthorized.Errorf("/%s needs a token, unless the configuration lists %[1]s under anonymous", name)
	}
	return nil
}

// Via returns v as a client of an interface that has permissions of its own, and
// has admitted it. Rules can then open data to that interface alone. Where there are no
// rules, it needs no token.
func (v *Viewer) Via(name string) *Viewer {
	through := *v
	through.via = name
	if !v.unrestricted {
		through.key += " " + name
	}
	return &through
}

// Sees reports whether a node exists and is visible to v. It is for callers that read a
// state which no view shows, such as the state inside a commit.
func (v *Viewer) Sees(ctx context.Context, root tree.Node, path key.Path) (bool, error) {
	check := v.newReadCheck(ctx, root)
	n := root.Get(path...).Look()
	seen := n.Kind >= graph.KindLeaf && (v.unrestricted || len(path) == 0 || check.visible(v.reading.start().at(path), n, nil))
	return seen, check.failure()
}

// Key is the same for viewers that see the same, and empty for an unrestricted one.
func (v *Viewer) Key() string { return v.key }

// FormerKey is the Key in the resume tokens of the first release, which covered all
// claims. Clients store those tokens with their caches and queued writes.
func (v *Viewer) FormerKey() string {
	text, err := json.Marshal(v.claims)
	if err != nil || v.unrestricted || v.via != "" {
		return v.key
	}
	return v.keyOf(text)
}

// Outdated reports whether the policy has been replaced.
func (v *Viewer) Outdated() bool { return v.replaced.Err() != nil }

// Filters reports whether q's answer may differ from the tree's.
func (v *Viewer) Filters(q query.Query) bool {
	return !v.unrestricted || slices.ContainsFunc(q, func(n query.Node) bool { return n.Key == query.SearchKey && !n.IsRange() })
}

// Author returns v as the author of a write.
func (v *Viewer) Author() *tree.Author {
	author := &tree.Author{User: v.user}
	if v != Owner() {
		author.Claims = func() map[string]any { return v.claims }
		author.Validate = v.validate
	}
	if !v.unrestricted {
		author.Permit = v.permit
	}
	return author
}

// Bind returns the context in which [tree.Tree.Write] and its kin write as v.
func (v *Viewer) Bind(ctx context.Context) context.Context {
	return tree.WithAuthor(ctx, *v.Author()) //nolint:forbidigo // This is the released entry.
}

// Read answers q as v sees it. It also returns the inputs: all that was read of the tree to
// decide what v sees.
func (v *Viewer) Read(ctx context.Context, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error) {
	return v.read(ctx, view, q, nil)
}

// newRecordingCheck returns a check of a view, and the graph to which it adds all that it reads.
func (v *Viewer) newRecordingCheck(ctx context.Context, view *cache.View) (*readCheck, *graph.Graph) {
	inputs := new(graph.Graph)
	check := v.newReadCheck(ctx, tree.Node{})
	check.root = tree.NewNode(func(q query.Query) (*graph.Graph, error) {
		found, err := view.Shallow(check.ctx, q)
		inputs.Put(found)
		return found, err
	})
	return check, inputs
}

// read is Read. If ask is not nil, the verdicts come from it, and what they read is not in inputs.
func (v *Viewer) read(ctx context.Context, view *cache.View, q query.Query, ask verdict.Ask) (answer, inputs *graph.Graph, err error) {
	check, inputs := v.newRecordingCheck(ctx, view)
	check.ask = ask
	data := tree.NewNode(func(q query.Query) (*graph.Graph, error) { return view.Shallow(check.ctx, q) })
	// The view follows links, and calls this function for each part that it needs.
	filtered := view.Through(func(ctx context.Context, _ graph.Clock, q query.Query) (*graph.Graph, error) {
		check.ctx = ctx // this one has the deadline of the read
		found := filter{check, data}.answer(v.reading.start(), q)
		return found, cmp.Or(data.Err(), check.failure())
	})
	answer, err = filtered.Read(ctx, nil, q)
	return answer, inputs, err
}

package access

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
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
	// unlimited says that no rule applies to it.
	unlimited bool
	key       string
	// trace is nil, except in an explanation.
	trace *decision.Trace
}

// Owner returns the viewer of the program that has opened the tree, which no rule
// applies to.
var Owner = sync.OnceValue(func() *Viewer {
	v, _ := NewGate().policy.Load().viewer(nil) // which has no claims to be wrong
	return v
})

// RequireAdmin returns a refusal of something, unless no rule applies to v.
func (v *Viewer) RequireAdmin(what string) error {
	switch {
	case v.unlimited:
		return nil
	case v.LacksToken():
		return &wire.Error{Code: wire.Unauthorized, Message: what + " needs an admin's token"}
	}
	return &wire.Error{Code: wire.Forbidden, Message: what + " is for admins, since it shows what the rules hide"}
}

// LacksToken reports whether the policy checks tokens and v has shown none.
func (v *Viewer) LacksToken() bool { return v.claims == nil && v.Authenticate != nil }

// Via returns v as it comes through an interface that has permissions of its own, and
// has let it in. Rules can then open data to that interface alone. Where there are no
// rules, it needs no token.
func (v *Viewer) Via(name string) *Viewer {
	through := *v
	through.via = name
	if !v.unlimited {
		through.key += " " + name
	}
	return &through
}

// Sees reports whether a node exists and is visible to v. It serves those who read a
// state that no view shows, as that inside a commit.
func (v *Viewer) Sees(ctx context.Context, root tree.Node, path key.Path) (bool, error) {
	s, n := v.newSight(ctx, root), root.Get(path...).Look()
	seen := n.Kind >= graph.KindLeaf && (v.unlimited || len(path) == 0 || s.visible(v.reading.start().at(path), n, nil))
	return seen, s.failure()
}

// Key is the same for viewers that see the same, and empty for an unlimited one.
func (v *Viewer) Key() string { return v.key }

// FormerKey is the Key in the resume tokens of the first release, which covered all
// claims. Clients store those tokens with their caches and queued writes.
func (v *Viewer) FormerKey() string {
	text, err := json.Marshal(v.claims)
	if err != nil || v.unlimited || v.via != "" {
		return v.key
	}
	return v.keyOf(text)
}

// Outdated reports whether the policy has been replaced.
func (v *Viewer) Outdated() bool { return v.replaced.Err() != nil }

// Filters reports whether q's answer may differ from the tree's.
func (v *Viewer) Filters(q query.Query) bool {
	return !v.unlimited || slices.ContainsFunc(q, func(n query.Node) bool { return n.Key == query.SearchKey && !n.IsRange() })
}

// Bind returns the context in which the tree's writes are v's.
func (v *Viewer) Bind(ctx context.Context) context.Context {
	author := tree.Author{User: v.user}
	if v != Owner() {
		author.Claims = v.shown
		author.Validate = v.validate
	}
	if !v.unlimited {
		author.Permit = v.permit
	}
	return tree.WithAuthor(ctx, author)
}

func (v *Viewer) shown() map[string]any { return v.claims }

// Read answers q as v sees it, and returns what was read of the tree to decide that.
func (v *Viewer) Read(ctx context.Context, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error) {
	inputs = new(graph.Graph)
	within := ctx // with the deadline of the read
	data := tree.NewNode(func(q query.Query) (*graph.Graph, error) { return view.Shallow(within, q) })
	s := v.newSight(ctx, tree.NewNode(func(q query.Query) (*graph.Graph, error) {
		found, err := view.Shallow(within, q)
		inputs.Put(found)
		return found, err
	}))
	answer, err = view.Through(func(ctx context.Context, _ graph.Clock, q query.Query) (*graph.Graph, error) {
		within = ctx
		s.ctx = ctx
		found := filter{s, data}.answer(v.reading.start(), q)
		return found, cmp.Or(data.Err(), s.failure())
	}).Read(ctx, nil, q)
	return answer, inputs, err
}

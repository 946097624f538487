package server_test

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/treemodel"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the simulation's access rules, which every other seed has. Each device
// is a user of its own.

// A rulebook says who reads what under x and y: in CEL for the server, and again in Go.
type rulebook struct {
	read   map[string]string
	allows func(root *treemodel.Node, user string, path key.Path) bool
}

const isMember = "exists('members', auth.sub, row)"

var rulebooks = []*rulebook{
	{
		map[string]string{"x/{row}": isMember, "y": "true"},
		func(root *treemodel.Node, user string, path key.Path) bool {
			return path[0] == "y" || len(path) > 1 && root.At("members", user, path[1]) != nil
		},
	},
	{
		map[string]string{"x": "true", "x/{row}/b": isMember, "y": "auth.sub != 'A'", "y/c": "false"},
		func(root *treemodel.Node, user string, path key.Path) bool {
			if path[0] == "y" {
				return user != "A" && (len(path) == 1 || path[1] != "c")
			}
			return len(path) < 3 || path[2] != "b" || root.At("members", user, path[1]) != nil
		},
	},
	{
		map[string]string{"x": "true", "x/{row}": "!exists('y', row)", "y/{row}": "exists('y', row, 'a') || " + isMember},
		func(root *treemodel.Node, user string, path key.Path) bool {
			if path[0] == "x" {
				return len(path) == 1 || root.At("y", path[1]) == nil
			}
			return len(path) > 1 && (root.At("y", path[1], "a") != nil || root.At("members", user, path[1]) != nil)
		},
	},
}

// visible returns what a user sees of the node at a path. No rulebook hides nothing.
func (b *rulebook) visible(root *treemodel.Node, user string, path key.Path) *treemodel.Node {
	n := root.At(path...)
	if b == nil || len(path) > 0 && path[0] == "effects" {
		return n
	}
	seen := map[string]*treemodel.Node{}
	for k := range n.Children {
		if child := b.visible(root, user, path.Child(k)); child != nil {
			seen[k] = child
		}
	}
	switch {
	case len(seen) == 0 && len(path) > 0 && (path[0] == "members" || !b.allows(root, user, path)):
		return nil
	case n.Children == nil:
		return n
	}
	return &treemodel.Node{Children: seen}
}

// adopt makes a rulebook that of the server's next start.
func (s *simulation) adopt(book *rulebook) {
	always := access.Func(func(*access.Request) bool { return true })
	policy := access.Policy{
		Authenticate: func(_ context.Context, token string) (access.Claims, error) { return access.Claims{"sub": token}, nil },
		Rules:        []access.Rule{{Path: "/", Write: always}},
	}
	add := func(path, expression string) {
		read, err := access.ReadCondition(path, expression)
		s.must(err)
		policy.Rules = append(policy.Rules, access.Rule{Path: path, Read: read})
	}
	add("effects", "true")
	for _, path := range slices.Sorted(maps.Keys(book.read)) {
		add(path, book.read[path])
	}
	s.book = book
	s.config.Application = &server.Application{Access: policy}
}

// furnish gives the users something to lose.
func (s *simulation) furnish() {
	for range 8 {
		s.writeText(key.Path{s.collection(), s.key(), s.key()}, 1)
		s.writeText(key.Path{"members", pick(s.dice, "A", "B", "C"), s.key()}, 1)
	}
}

func (s *simulation) changeRights() {
	s.tally["changes of rights"]++
	if s.oneIn(5) {
		s.adopt(pick(s.dice, rulebooks...))
		s.note("the rules become %v", s.book.read)
		s.must(s.server.Configure(s.t.Context(), *s.config.Application))
		return
	}
	if member := (key.Path{"members", pick(s.dice, s.devices...).name, s.key()}); s.model.now().root.At(member...) == nil {
		s.writeText(member, 1)
	} else {
		s.writeText(member, 0)
	}
}

// checkDisclosure fails if a frame holds anything that its user may not read.
func (d *device) checkDisclosure(frame *wire.Frame, at instant) {
	for _, part := range frame.Parts {
		payload := cmp.Or(part.Result, part.Change)
		if payload != nil && !slices.ContainsFunc(*at.books, func(b *rulebook) bool {
			return covers(b.visible(at.root, d.name, nil), payload.Graph)
		}) {
			d.fail("%s is sent %v, but may not read all of that in %v", d.name, payload.Graph, at.whole)
		}
	}
	if frame.Forget {
		d.tally["revocations"]++
	}
}

// covers reports whether n has all that g says is present.
func covers(n *treemodel.Node, g *graph.Graph) bool {
	for sent := range g.Rows(key.Min, key.Max, 0, false) {
		own := n.At(sent.Key)
		if own == nil || (sent.Kind == graph.KindBranch) != (own.Children != nil) ||
			own.Children == nil && own.Value != sent.Value || own.Children != nil && !covers(own, sent.Children) {
			return false
		}
	}
	return true
}

// refusedByRules reports whether the rules can explain a refusal. A condition or an
// increment needs the right to read, and a condition the rights that it was read with.
func (s *simulation) refusedByRules(w *deed, refusal error) bool {
	var reads func(graph.Write) bool
	reads = func(w graph.Write) bool {
		return w.Unchanged != nil || w.Op == graph.OpIncrement || slices.ContainsFunc(slices.Collect(maps.Values(w.Children)), reads)
	}
	return s.book != nil && (errors.Is(refusal, wire.Forbidden) || errors.Is(refusal, wire.Conflict)) &&
		(reads(w.write.Children["x"]) || reads(w.write.Children["y"]))
}

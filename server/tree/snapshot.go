package tree

import (
	"context"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/server/repo"
)

// Snapshot shows where the primitives of one view stand in the tree.
type Snapshot struct {
	view      *repo.View
	root      repo.ID
	rootKnown bool
	branches  map[repo.ID]*place // caches the results of locate
	// commitTime is zero outside a commit.
	commitTime time.Time
}

// A place is where a primitive is, or was, in the tree.
type place struct {
	id     repo.ID
	parent *place
	path   key.Path
	branch bool
	// attached says that an unbroken chain of live primitives leads to the root.
	attached bool
	// gathered is the change under a new branch while [Txn.fillBranch] runs, and otherwise nil.
	gathered *graph.Graph
}

// View returns the primitives.
func (s *Snapshot) View() repo.View { return *s.view }

// At returns the snapshot at an earlier clock.
func (s *Snapshot) At(clock graph.Clock) *Snapshot {
	return &Snapshot{view: new(s.view.At(clock)), commitTime: s.commitTime}
}

// Root returns the root of the tree as the snapshot has it.
func (s *Snapshot) Root() Node { return node.NewRoot(s.answer, s.commitTime) }

func (s *Snapshot) answer(q query.Query) (found *graph.Graph, err error) {
	root, err := s.rootID()
	if err != nil {
		return nil, err
	}
	err = s.read(func(r *reader) (err error) {
		found, err = answer(storedBranch{r, root}, q)
		return err
	})
	return found, err
}

func (s *Snapshot) read(read func(*reader) error) error {
	return s.view.ReadIndex(func(index *repo.Index) error {
		return read(&reader{ctx: context.Background(), view: s.view, index: index})
	})
}

func (s *Snapshot) rootID() (repo.ID, error) {
	if s.rootKnown {
		return s.root, nil
	}
	err := s.read(func(r *reader) (err error) {
		s.root, err = r.root()
		return err
	})
	s.rootKnown = err == nil
	return s.root, err
}

// Find returns the primitive of the node at path, or zero if there is none. It
// does not follow links.
func (s *Snapshot) Find(path key.Path) (id repo.ID, err error) {
	id, err = s.rootID()
	if err != nil {
		return 0, err
	}
	err = s.read(func(r *reader) error {
		for _, k := range path {
			e, err := r.child(id, k)
			id = e.id
			if id == 0 {
				return err
			}
		}
		return nil
	})
	return id, err
}

// Standing reports whether p's left is or was in the tree, and if so, whether it
// has been deleted or replaced. Then p is gone too, with or without its tombstone.
func (s *Snapshot) Standing(p *repo.Primitive) (inTree, detached bool, err error) {
	parent, err := s.locate(p.Links[repo.Left])
	return parent != nil, parent != nil && !parent.attached, err
}

// Link returns how a primitive holds a link to path.
func (*Snapshot) Link(path key.Path) (repo.Datatype, repo.Text) { return stored(graph.Link(path...)) }

// locate returns the place of a primitive, or nil if it has never been in the tree.
func (s *Snapshot) locate(id repo.ID) (*place, error) {
	if root, err := s.rootID(); root == 0 || graph.Clock(id) > s.view.Clock() {
		return nil, err
	}
	return s.locateWithin(id, key.MaxDepth)
}

func (s *Snapshot) locateWithin(id repo.ID, depth int) (*place, error) {
	if id == s.root {
		return s.remember(&place{id: id, branch: true, attached: true}), nil
	}
	// Nodes are younger than the root, as is whatever points to one.
	if known := s.branches[id]; known != nil || id < s.root || depth == 0 {
		return known, nil
	}
	p, err := s.view.Get(id)
	// A node never moves, and its tombstone need not repeat where it was.
	origin := p
	if err == nil && !p.Live {
		origin, err = s.view.Get(p.Origin)
	}
	if err != nil || !origin.Name.Valid {
		return nil, err
	}
	parent, err := s.locateWithin(origin.Links[repo.Left], depth-1)
	if parent == nil {
		return nil, err
	}
	next, err := s.view.Next(id)
	at := parent.child(id, origin.Name.String, !p.Value.Valid)
	at.attached = parent.attached && p.Live && next == 0
	return s.remember(at), err
}

func (p *place) child(id repo.ID, k string, branch bool) *place {
	return &place{id: id, parent: p, path: p.path.Child(k), branch: branch, attached: p.attached}
}

// topKey returns the top-level key that the child k of p is, or is under.
func (p *place) topKey(k string) string {
	if len(p.path) > 0 {
		return p.path[0]
	}
	return k
}

// remember caches the place of a branch, and returns the one copy of it.
func (s *Snapshot) remember(p *place) *place {
	const maxRemembered = 4096
	if known := s.branches[p.id]; known != nil {
		return known
	}
	if s.branches == nil || len(s.branches) >= maxRemembered {
		s.branches = map[repo.ID]*place{}
	}
	if p.branch {
		s.branches[p.id] = p
	}
	return p
}

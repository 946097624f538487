package tree

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// Append writes a primitive as [repo.Tx.Append] does. If its left is a branch, it
// becomes a node, and a new version of any child of that name. A primitive that
// would damage the tree is refused with an error that matches
// [graph.ErrInvalidWrite].
func (x *Txn) Append(p repo.Primitive) (repo.Primitive, error) {
	parent, err := x.locate(p.Links[repo.Left])
	if err != nil {
		return p, err
	}
	old, err := x.locate(p.Previous)
	switch {
	case err != nil:
		return p, err
	case old != nil && old.parent == nil, isRoot(&p) && x.root != 0:
		return p, graph.InvalidWrite(nil, errors.New("the root cannot be versioned or written again; write or delete its children"))
	case old != nil:
		return x.version(p, parent, old)
	case parent == nil:
		return x.record(p, nil)
	case p.Previous != 0:
		return p, graph.InvalidWrite(parent.path, errors.New("a primitive cannot move into the tree; write a new one"))
	case !p.Name.Valid:
		return p, graph.InvalidWrite(parent.path, errors.New("a primitive whose left is in the tree is a child, and needs a name"))
	}
	existing, err := x.reader.child(parent.id, p.Name.String)
	if err != nil {
		return p, err
	}
	p.Previous = existing.id
	return x.recordChecked(p, parent)
}

// version appends p as a new version of the node at old.
func (x *Txn) version(p repo.Primitive, parent, old *place) (repo.Primitive, error) {
	k := old.path[len(old.path)-1]
	stays := parent != nil && parent.id == old.parent.id && p.Name == repo.NewText(k)
	if !stays && (p.Live || p.Links[repo.Left] != 0 && (parent == nil || parent.id != old.parent.id) || p.Name.Valid && p.Name.String != k) {
		return p, graph.InvalidWrite(old.path, errors.New("a node cannot move: a new version needs the same left and name, or live=false"))
	}
	existing, err := x.reader.child(old.parent.id, k)
	if err != nil {
		return p, err
	}
	if next, err := x.tx.Next(old.id); err == nil && next == 0 && p.Live && existing.id != 0 && existing.id != old.id {
		return p, graph.InvalidWrite(old.path, errors.New("another lineage now holds this key; version that one"))
	}
	if !p.Live && old.parent.attached && x.checkTopKey(old.parent.topKey(k)) == nil {
		return x.record(p, old.parent)
	}
	p.Name = repo.NewText(k)
	return x.recordChecked(p, old.parent)
}

// recordChecked records p as a child of parent, if it is a valid node there.
func (x *Txn) recordChecked(p repo.Primitive, parent *place) (repo.Primitive, error) {
	k := p.Name.String
	if err := x.checkTopKey(parent.topKey(k)); err != nil {
		return p, err
	}
	if err := x.limits.check(parent.path, k, p.Value.String); err != nil && !x.privileged {
		return p, err
	}
	err := key.Check(k)
	switch {
	case !parent.attached:
		err = errors.New("its branch has been deleted or replaced")
	case !parent.branch:
		err = fmt.Errorf("%s is a value or a link, which has no children", parent.path)
	case len(parent.path) >= key.MaxDepth:
		err = parent.path.Child(k).Check()
	case err == nil && p.Live:
		_, err = nodeOf(&p)
	}
	if err != nil {
		return p, graph.InvalidWrite(parent.path.Child(k), err)
	}
	return x.record(p, parent)
}

// Place writes p as the node at path, creating the branches above it. If p has
// no value and a branch is there already, Place returns that branch and writes nothing.
// A tombstone for a node that does not exist changes nothing in the tree.
func (x *Txn) Place(path key.Path, p repo.Primitive) (repo.Primitive, error) {
	if err := path.Check(); err != nil {
		return p, graph.InvalidWrite(nil, err)
	}
	id, err := x.Find(path)
	if err != nil {
		return p, err
	}
	plainBranch := p.Live && !p.Value.Valid && p.Datatype <= repo.DatatypeString
	switch {
	case len(path) == 0 && !plainBranch:
		return p, graph.InvalidWrite(nil, errors.New("the root is always a branch; write or delete its children"))
	case len(path) == 0:
		root, err := x.branchAt(nil)
		if err != nil {
			return p, err
		}
		existing, err := x.tx.Get(root.id)
		return existing, cmp.Or(err, checkReuse(path, &existing, &p))
	case id == 0 && !p.Live && p.Previous == 0:
		return x.record(p, nil)
	case id != 0 && plainBranch && p.Previous == 0:
		if existing, err := x.tx.Get(id); err != nil || !existing.Value.Valid {
			return existing, cmp.Or(err, checkReuse(path, &existing, &p))
		}
	}
	parent, err := x.branchAt(path[:len(path)-1])
	if err != nil {
		return p, err
	}
	p.Name = repo.NewText(path[len(path)-1])
	p.Links[repo.Left] = parent.id
	return x.Append(p)
}

// checkReuse refuses to return an existing branch in place of p if p has fields that the
// branch lacks, since those would be lost.
func checkReuse(path key.Path, branch, p *repo.Primitive) error {
	differs := ""
	for _, l := range [...]struct {
		repo.Linkage
		name string
	}{{repo.Right, "right"}, {repo.Scope, "scope"}, {repo.Type, "type"}} {
		if id := p.Links[l.Linkage]; id != 0 && id != branch.Links[l.Linkage] {
			differs = l.name
		}
	}
	if branch.Archival && !p.Archival {
		differs = "archival flag"
	}
	if differs == "" {
		return nil
	}
	return graph.InvalidWrite(path, fmt.Errorf("the branch that is here has another %s, and a branch cannot change; leave that out, or replace the branch", differs))
}

// branchAt returns the place of the node at path, and creates the branches that are
// missing. It fails if the path leads under a leaf.
func (x *Txn) branchAt(path key.Path) (*place, error) {
	root, err := x.rootID()
	if err == nil && root == 0 {
		_, err = x.record(repo.Primitive{Name: repo.NewText(RootName), Datatype: DatatypeRoot, Live: true, Archival: true}, nil)
	}
	at := &place{id: x.root, branch: true, attached: true}
	for _, k := range path {
		var e entry
		if err == nil {
			e, err = x.reader.child(at.id, k)
		}
		if err == nil && e.id == 0 {
			at, err = x.newBranch(at, entry{key: k})
		} else if err == nil {
			at = at.child(e.id, k, e.form == formBranch)
		}
	}
	return at, err
}

// newBranch makes an empty branch the child of parent, in place of the child old.
// The ID of old is zero if there is no such child.
func (x *Txn) newBranch(parent *place, old entry) (*place, error) {
	p, err := x.recordChecked(nextVersion(parent.id, old), parent)
	return parent.child(p.ID, old.key, true), err
}

package vertex

import (
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

var errInvalidPath = errors.New("invalid path")

// A node is one of the graph, as some path has reached it.
type node struct {
	id     string
	parent *node
	name   string
	// inside is the path from the root if that starts with _internal, however often
	// the way has come round to the root before.
	inside []string
	// entry is the user or the group that it is, or is under.
	entry *node
}

func (n *node) child(name, id string) *node {
	c := &node{id: id, parent: n, name: name}
	if id == rootID {
		return c
	}
	c.inside = n.insideAt(name)
	c.entry = n.entry
	if len(c.inside) == entryDepth && n.isTable() {
		c.entry = c
	}
	return c
}

// insideAt returns what inside is for the node in one of n's slots.
func (n *node) insideAt(name string) []string {
	switch {
	case len(n.inside) > passwordDepth:
		return n.inside // no name means anything so far down
	case n.inside != nil || n.id == rootID && name == internalSlot:
		return key.Path(n.inside).Child(name)
	}
	return nil
}

func (n *node) String() string {
	var path key.Path
	for ; n.parent != nil; n = n.parent {
		path = append(path, n.name)
	}
	slices.Reverse(path)
	return fmt.Sprintf("%.400s", path)
}

// target returns the node in a slot, whatever the rules and permissions say.
func (t *attempt) target(id, name string) (_ string, found bool) {
	v, _ := t.root.Get(slotPath(id, name)...).Value()
	id, found = targetOf(v)
	return id, found && t.root.Get(nodePath(id)...).Exists()
}

// follow returns the node in a slot, or nil if there is none or the rules hide it.
func (t *attempt) follow(n *node, name string) *node {
	if id, found := t.target(n.id, name); found && t.sees(slotPath(n.id, name)) && t.sees(nodePath(id)) {
		return n.child(name, id)
	}
	return nil
}

// walk returns the node at a path, or nil. It leaves to the caller what may be done
// with that one. If missing is not nil, it supplies the nodes that are not there.
func (t *attempt) walk(path []string, missing func(parent *node, name string) (*node, error)) (*node, error) {
	n := &node{id: rootID} // which is there before anything has been written
	for _, name := range path {
		if name == "" {
			break
		}
		if err := t.require(n, mayPass); err != nil {
			return nil, err
		}
		next := t.follow(n, name)
		// Whether or not it exists, or the answer would tell who has an account.
		if next == nil && n.isTable() && !t.mayEnrol(n) {
			return nil, t.require(n.child(name, ""), mayPass)
		}
		if next == nil && missing != nil {
			var err error
			next, err = missing(n, name)
			if err != nil {
				return nil, err
			}
		}
		n = next
		if n == nil {
			break
		}
	}
	return n, t.failure()
}

// open returns the node at a path, or nil, if the user has a right to it.
func (t *attempt) open(path []string, need right) (*node, error) {
	n, err := t.walk(path, nil)
	if n == nil || err != nil {
		return nil, err
	}
	return n, t.require(n, need)
}

// create puts a new node into a slot that looks empty.
func (t *attempt) create(parent *node, name string) (*node, error) {
	n := parent.child(name, key.NewID())
	if !t.mayCreate(n) {
		return nil, fmt.Errorf("insufficient write permissions on path %s", parent)
	}
	if _, taken := t.target(parent.id, name); taken {
		return nil, fmt.Errorf("you may not write %s: the rules do not allow it", n)
	}
	t.put(nodePath(n.id), graph.Merge(nil))
	t.setSlot(parent, name, graph.Link(nodePath(n.id)...))
	if n.entry == n {
		t.found(n)
	}
	return n, t.failure()
}

func (t *attempt) setSlot(n *node, name string, link graph.Value) {
	if old, found := t.root.Get(slotPath(n.id, name)...).Value(); found && old.Text() != link.Text() {
		t.noteCut()
	}
	t.put(slotPath(n.id, name), graph.Set(link))
}

// noteCut has the collector look for what a slot was the last way to, after a crash too.
func (t *attempt) noteCut() {
	if !t.root.Get(duePath...).Exists() {
		t.putAsServer(duePath, graph.Set(graph.Bool(true)))
	}
	if t.failure() == nil {
		t.api.collector.noteCut()
	}
}

// meta returns a meta slot's value, if it has one that the rules show.
func (t *attempt) meta(n *node, name string) (_ string, found bool) {
	if value, found := t.text(metaPath(n.id, name)); found && t.sees(metaPath(n.id, name)) {
		return value, true
	}
	return "", false
}

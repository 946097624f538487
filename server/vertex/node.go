package vertex

import (
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

var errInvalidPath = errors.New("invalid path")

// A node is a node of the vertex graph, together with the path by which it was reached.
type node struct {
	id     string
	parent *node
	name   string
	// internalPath is the node's path from the root if that path starts with _internal, and
	// nil otherwise. If the walk has come back to the root through a cycle, the path starts at
	// the last visit to the root.
	internalPath []string
	// entry is the user or group that this node is or lies below, if any.
	entry *node
}

func (n *node) child(name, id string) *node {
	c := &node{id: id, parent: n, name: name}
	if id == rootID {
		return c
	}
	c.internalPath = n.internalPathAt(name)
	c.entry = n.entry
	if len(c.internalPath) == entryDepth && n.isTable() {
		c.entry = c
	}
	return c
}

// internalPathAt returns the internalPath of the node in one of n's slots.
func (n *node) internalPathAt(name string) []string {
	switch {
	case len(n.internalPath) > passwordDepth:
		return n.internalPath // Names at this depth have no special meaning.
	case n.internalPath != nil || n.id == rootID && name == internalSlot:
		return key.Path(n.internalPath).Child(name)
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

// target returns the id of the node in a slot, ignoring rules and permissions.
func (t *attempt) target(id, name string) (_ string, found bool) {
	v, _ := t.root.Get(slotPath(id, name)...).Value()
	id, found = targetOf(v)
	return id, found && t.root.Get(nodePath(id)...).Exists()
}

// follow returns the node in a slot, or nil if there is none or the rules hide it.
func (t *attempt) follow(n *node, name string) *node {
	if id, found := t.target(n.id, name); found && t.isVisible(slotPath(n.id, name)) && t.isVisible(nodePath(id)) {
		return n.child(name, id)
	}
	return nil
}

// walk returns the node at a path, or nil. It checks the right to pass through each ancestor;
// the caller checks the rights to the node itself. If missing is not nil, walk calls it to
// create each node that does not exist.
func (t *attempt) walk(path []string, missing func(parent *node, name string) (*node, error)) (*node, error) {
	n := &node{id: rootID} // The root exists even before the first write.
	for _, name := range path {
		if name == "" {
			break
		}
		if err := t.require(n, mayPass); err != nil {
			return nil, err
		}
		next := t.follow(n, name)
		// Give the same error as for an entry that exists. Otherwise the reply would reveal
		// who has an account.
		if next == nil && n.isTable() && !t.mayAddEntry(n) {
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

// open returns the node at a path, or nil if there is none. It fails unless the user has the
// needed right to that node.
func (t *attempt) open(path []string, need right) (*node, error) {
	n, err := t.walk(path, nil)
	if n == nil || err != nil {
		return nil, err
	}
	return n, t.require(n, need)
}

// create puts a new node into a slot that the user sees as empty. It fails if the slot is in
// use but hidden by the rules.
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
		t.claimEntry(n)
	}
	return n, t.failure()
}

func (t *attempt) setSlot(n *node, name string, link graph.Value) {
	if old, found := t.root.Get(slotPath(n.id, name)...).Value(); found && old.Text() != link.Text() {
		t.noteUnlink()
	}
	t.put(slotPath(n.id, name), graph.Set(link))
}

// noteUnlink schedules a collection, because a slot that was removed or replaced may have been
// the last path to some nodes. The marker at duePath makes the collection happen after a crash
// too.
func (t *attempt) noteUnlink() {
	if !t.root.Get(duePath...).Exists() {
		t.putAsServer(duePath, graph.Set(graph.Bool(true)))
	}
	if t.failure() == nil {
		t.api.collector.noteUnlink()
	}
}

// meta returns a meta slot's value, if it has one that the rules show.
func (t *attempt) meta(n *node, name string) (_ string, found bool) {
	if value, found := t.text(metaPath(n.id, name)); found && t.isVisible(metaPath(n.id, name)) {
		return value, true
	}
	return "", false
}

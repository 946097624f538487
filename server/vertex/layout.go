package vertex

import (
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

const (
	rootID = "root"

	// The two branches of a node.
	slotsKey = "slots"
	metaKey  = "meta"

	// The meta slots that have a special meaning.
	typeSlot  = "type"
	dataSlot  = "data"
	userSlot  = "_user"
	groupSlot = "_group"
	modeSlot  = "_mode"
)

var (
	nodesPath = key.Path{"vertex", "nodes"}
	// passwordsPath has a record for each user, under the id of the user's node. The record
	// holds the password's hash and the id of the password's node.
	passwordsPath = key.Path{"$vertex", "passwords"}
	// duePath exists while there may be nodes to collect.
	duePath = key.Path{"$vertex", "collect"}
)

func nodePath(id string) key.Path       { return nodesPath.Child(id) }
func slotPath(id, name string) key.Path { return append(nodePath(id), slotsKey, name) }
func metaPath(id, name string) key.Path { return append(nodePath(id), metaKey, name) }

// idAt returns the id of the node at a path of the tree. Other interfaces can point a slot at
// a path that is not a node's, and such a slot leads nowhere.
func idAt(path key.Path) (id string, isNode bool) {
	if len(path) != 3 || path[0] != nodesPath[0] || path[1] != nodesPath[1] {
		return "", false
	}
	return path[2], true
}

// targetOf returns the id of the node that a slot's value links to.
func targetOf(v graph.Value) (id string, isNode bool) {
	if v.Type() != graph.TypeLink {
		return "", false
	}
	return idAt(v.Path())
}

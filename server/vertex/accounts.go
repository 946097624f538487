package vertex

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

// The node _internal has two tables, users and groups. An entry is one user or one group. The
// meaning of a node under _internal follows from its path, so no link may give such a node a
// second path.
const (
	internalSlot = "_internal"
	usersSlot    = "users"
	groupsSlot   = "groups"
	privateSlot  = "private"
	passwordSlot = "password"

	// The lengths of the paths _internal/users/<name> and
	// _internal/users/<name>/private/password.
	entryDepth    = 3
	passwordDepth = 5

	// maskedPassword is stored in a password's node in place of the password.
	maskedPassword = "*"

	// The keys of a user's record under passwordsPath.
	hashKey = "hash"
	nodeKey = "node"
)

// passwordPaths are the paths from a user to the user's password. Clients use both.
var passwordPaths = [][]string{{privateSlot, passwordSlot}, {passwordSlot}}

var errAlias = errors.New("no link may lead to a node under _internal")

// isTable reports whether n is _internal/users or _internal/groups.
func (n *node) isTable() bool {
	return len(n.internalPath) == entryDepth-1 && (n.internalPath[1] == usersSlot || n.internalPath[1] == groupsSlot)
}

// isUnderUser reports whether n is a user's node or lies below one.
func (n *node) isUnderUser() bool { return n.entry != nil && n.internalPath[1] == usersSlot }

func (n *node) isPassword() bool {
	return n.isUnderUser() && slices.ContainsFunc(passwordPaths, func(p []string) bool { return slices.Equal(p, n.internalPath[entryDepth:]) })
}

// checkMovable refuses to put an existing node into a slot that has a special meaning. The
// node could be reachable by another path, or hold a password that was never hashed.
func checkMovable(parent *node, name string) error {
	n := parent.child(name, "")
	isEntryOrAbove := n.internalPath != nil && len(n.internalPath) <= entryDepth
	isPrivate := n.isUnderUser() && slices.Equal(n.internalPath[entryDepth:], []string{privateSlot})
	if isEntryOrAbove || isPrivate || n.isPassword() {
		return fmt.Errorf("only mk can make %s", n)
	}
	return nil
}

// lookUp follows the named slots from a node and returns the id of the node at the end. It
// ignores rules and permissions.
func (t *attempt) lookUp(id string, names ...string) (_ string, found bool) {
	for _, name := range names {
		id, found = t.target(id, name)
		if !found {
			return "", false
		}
	}
	return id, true
}

// logIn sets t.user from the request's credentials. Wrong credentials leave the request
// anonymous.
func (t *attempt) logIn() error {
	name := t.secrets.username
	if name == "" {
		return nil
	}
	valid, err := t.secrets.matches(t.hashOf(name))
	if valid {
		t.user = name
	}
	return cmp.Or(t.failure(), err)
}

// hashOf returns the hash of a user's password, or "" if the password was never set or has
// been removed.
func (t *attempt) hashOf(name string) string {
	user, found := t.lookUp(rootID, internalSlot, usersSlot, name)
	if !found {
		return ""
	}
	passwordNode, _ := t.text(append(passwordsPath.Child(user), nodeKey))
	for _, path := range passwordPaths {
		if id, found := t.lookUp(user, path...); found && id == passwordNode && t.root.Get(metaPath(id, dataSlot)...).Exists() {
			hash, _ := t.text(append(passwordsPath.Child(user), hashKey))
			return hash
		}
	}
	return ""
}

// hasHadPassword reports whether a password was ever set for a user's node. An imported user
// has no hash, because exports omit hashes, so the password's node counts too.
func (t *attempt) hasHadPassword(user string) bool {
	return t.root.Get(passwordsPath.Child(user)...).Exists() || slices.ContainsFunc(passwordPaths, func(path []string) bool {
		id, found := t.lookUp(user, path...)
		return found && t.root.Get(metaPath(id, dataSlot)...).Exists()
	})
}

func (t *attempt) setPassword(n *node, password string) {
	t.ownedEntries[n.entry.id] = true
	t.put(metaPath(n.id, dataSlot), graph.Set(graph.String(maskedPassword)))
	t.putAsServer(passwordsPath.Child(n.entry.id), graph.Merge(map[string]graph.Write{
		hashKey: graph.Set(graph.String(t.secrets.hash(n.entry.name, password))),
		nodeKey: graph.Set(graph.String(n.id)),
	}))
}

func (t *attempt) isMember(group string) bool {
	if group == "" || t.user == "" {
		return false
	}
	_, found := t.lookUp(rootID, internalSlot, groupsSlot, group, t.user)
	return found
}

// mayAddEntry reports whether the user may add an entry to a table. If the table has no mode
// and the server has no authentication, anybody may, because there is no admin to do it.
func (t *attempt) mayAddEntry(table *node) bool {
	if t.isSuperuser() {
		return true
	}
	mode, found := t.text(metaPath(table.id, modeSlot))
	if !found {
		return !t.authenticates()
	}
	owner, _ := t.text(metaPath(table.id, userSlot))
	return t.granted(table, owner, mode)&mayWrite != 0
}

func (t *attempt) mayCreate(n *node) bool {
	switch {
	case len(n.internalPath) == 1 || n.isTable():
		return t.isSuperuser() || !t.authenticates()
	case n.entry == n:
		return t.mayAddEntry(n.parent)
	}
	return t.require(n.parent, mayWrite) == nil
}

// claimEntry makes a new entry belong to the request that created it. A new group also gets
// the logged-in user as its owner.
func (t *attempt) claimEntry(entry *node) {
	t.ownedEntries[entry.id] = true
	if !entry.isUnderUser() && t.user != "" {
		t.put(metaPath(entry.id, userSlot), graph.Set(graph.String(t.user)))
	}
}

// ownsEntry reports whether an entry belongs to the user. The entry may be nil.
func (t *attempt) ownsEntry(entry *node) bool {
	switch {
	case entry == nil || entry.id == "":
		return false
	case t.ownedEntries[entry.id]:
		return true
	case entry.isUnderUser():
		// Clients make a user in one request and set the password in the next.
		return entry.name == t.user || !t.hasHadPassword(entry.id) && t.mayAddEntry(entry.parent)
	}
	owner, _ := t.text(metaPath(entry.id, userSlot))
	return owner != "" && owner == t.user
}

// requireRemoval checks that the user may remove a slot from a node.
func (t *attempt) requireRemoval(n *node, name string) error {
	if n.id == rootID && name == internalSlot && !t.isSuperuser() {
		return errWrite
	}
	if id, found := t.target(n.id, name); found && n.isTable() && t.ownsEntry(n.child(name, id).entry) {
		return nil
	}
	return t.require(n, mayWrite)
}

// checkRenamable refuses to rename _internal, which would be unprotected under any other name.
func checkRenamable(parent *node, name string) error {
	if parent.id == rootID && name == internalSlot {
		return fmt.Errorf("%w: %s cannot be renamed", errWrite, internalSlot)
	}
	return nil
}

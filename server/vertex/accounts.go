package vertex

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

// _internal has two tables, whose entries are users and groups. What a node there
// means follows from its path, so no link may give it a second one.
const (
	internalSlot = "_internal"
	usersSlot    = "users"
	groupsSlot   = "groups"
	privateSlot  = "private"
	passwordSlot = "password"

	entryDepth    = 3
	passwordDepth = 5

	// maskedPassword is what a password's node holds.
	maskedPassword = "*"

	hashKey = "hash"
	nodeKey = "node"
)

// passwordPaths lead from a user to the password. Clients use both.
var passwordPaths = [][]string{{privateSlot, passwordSlot}, {passwordSlot}}

var errAlias = errors.New("no link may lead to a node under _internal")

func (n *node) isTable() bool {
	return len(n.inside) == entryDepth-1 && (n.inside[1] == usersSlot || n.inside[1] == groupsSlot)
}

func (n *node) isUnderUser() bool { return n.entry != nil && n.inside[1] == usersSlot }

func (n *node) isPassword() bool {
	return n.isUnderUser() && slices.ContainsFunc(passwordPaths, func(p []string) bool { return slices.Equal(p, n.inside[entryDepth:]) })
}

// checkMovable refuses to put an existing node into a slot that means something. It
// could be reached in another way, or hold a password that was never hashed.
func checkMovable(parent *node, name string) error {
	n := parent.child(name, "")
	if n.inside != nil && len(n.inside) <= entryDepth || n.isPassword() || n.isUnderUser() && slices.Equal(n.inside[entryDepth:], []string{privateSlot}) {
		return fmt.Errorf("only mk can make %s", n)
	}
	return nil
}

// lookUp returns the node that some slots lead to, whatever the rules and permissions say.
func (t *attempt) lookUp(id string, names ...string) (_ string, found bool) {
	for _, name := range names {
		id, found = t.target(id, name)
		if !found {
			return "", false
		}
	}
	return id, true
}

// logIn settles who the user is. With wrong credentials that is nobody.
func (t *attempt) logIn() error {
	name := t.secrets.username
	if name == "" {
		return nil
	}
	right, err := t.secrets.matches(t.hashOf(name))
	if right {
		t.user = name
	}
	return cmp.Or(t.failure(), err)
}

// hashOf returns that of a user's password, unless there is none or it has been removed.
func (t *attempt) hashOf(name string) string {
	user, found := t.lookUp(rootID, internalSlot, usersSlot, name)
	if !found {
		return ""
	}
	holder, _ := t.text(append(passwordsPath.Child(user), nodeKey))
	for _, path := range passwordPaths {
		if id, found := t.lookUp(user, path...); found && id == holder && t.root.Get(metaPath(id, dataSlot)...).Exists() {
			hash, _ := t.text(append(passwordsPath.Child(user), hashKey))
			return hash
		}
	}
	return ""
}

// hasHadPassword is also true of a user who has come from an export, which has no hashes.
func (t *attempt) hasHadPassword(user string) bool {
	return t.root.Get(passwordsPath.Child(user)...).Exists() || slices.ContainsFunc(passwordPaths, func(path []string) bool {
		id, found := t.lookUp(user, path...)
		return found && t.root.Get(metaPath(id, dataSlot)...).Exists()
	})
}

func (t *attempt) setPassword(n *node, password string) {
	t.founded[n.entry.id] = true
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

// mayEnrol reports whether the user may add to a table. A server without authentication
// has no admin to do that, so there anybody may.
func (t *attempt) mayEnrol(table *node) bool {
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
	case len(n.inside) == 1 || n.isTable():
		return t.isSuperuser() || !t.authenticates()
	case n.entry == n:
		return t.mayEnrol(n.parent)
	}
	return t.require(n.parent, mayWrite) == nil
}

// found makes a new entry its founder's.
func (t *attempt) found(entry *node) {
	t.founded[entry.id] = true
	if !entry.isUnderUser() && t.user != "" {
		t.put(metaPath(entry.id, userSlot), graph.Set(graph.String(t.user)))
	}
}

// holds reports whether an entry, which may be nil, is the user's.
func (t *attempt) holds(entry *node) bool {
	switch {
	case entry == nil || entry.id == "":
		return false
	case t.founded[entry.id]:
		return true
	case entry.isUnderUser():
		// Clients make a user in one request and set the password in the next.
		return entry.name == t.user || !t.hasHadPassword(entry.id) && t.mayEnrol(entry.parent)
	}
	owner, _ := t.text(metaPath(entry.id, userSlot))
	return owner != "" && owner == t.user
}

// requireRemoval checks the right to take a slot from a node.
func (t *attempt) requireRemoval(n *node, name string) error {
	if n.id == rootID && name == internalSlot && !t.isSuperuser() {
		return errWrite
	}
	if id, found := t.target(n.id, name); found && n.isTable() && t.holds(n.child(name, id).entry) {
		return nil
	}
	return t.require(n, mayWrite)
}

// checkStays refuses to give _internal a name under which nothing would protect it.
func checkStays(parent *node, name string) error {
	if parent.id == rootID && name == internalSlot {
		return fmt.Errorf("%w: %s cannot be renamed", errWrite, internalSlot)
	}
	return nil
}

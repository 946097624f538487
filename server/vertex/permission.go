package vertex

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// A right is something that a user may do with a node.
type right uint8

const (
	// mayPass is needed for every node of a path, including the last. The letter r grants it,
	// as in vertex.js, and so does x, as in Unix.
	mayPass right = 1 << iota
	mayRead
	mayWrite

	allRights = mayPass | mayRead | mayWrite
)

var (
	validMode = regexp.MustCompile(`^([r-][w-][x-]){3}$`)

	errWrite = errors.New("invalid write permissions")
)

// require fails unless the user has the needed right to a node, and may pass through it.
func (t *attempt) require(n *node, need right) error {
	missing := (need | mayPass) &^ t.rights(n)
	switch missing {
	case 0:
		return nil
	case mayWrite:
		return errWrite
	}
	return fmt.Errorf("insufficient read permissions on path %s", n)
}

// isSuperuser reports whether the request has an admin's token and no login. On a server
// without authentication, everybody bypasses the rules but nobody bypasses the permissions.
func (t *attempt) isSuperuser() bool {
	return t.authenticates() && t.secrets.username == "" && t.bypassesRules
}

func (t *attempt) authenticates() bool { return t.viewer.Authenticate != nil }

func (t *attempt) rights(n *node) right {
	switch {
	case t.isSuperuser():
		return allRights
	case len(n.internalPath) == 1 || n.isTable():
		return mayPass
	case n.internalPath != nil && !t.ownsEntry(n.entry):
		return 0
	}
	if owner, mode, protected := t.protection(n); protected {
		return t.granted(n, owner, mode)
	}
	return allRights
}

// protection returns a node's owner and mode. A node is open to everybody until it has both.
func (t *attempt) protection(n *node) (owner, mode string, protected bool) {
	owner, _ = t.text(metaPath(n.id, userSlot))
	if owner != "" {
		mode, protected = t.text(metaPath(n.id, modeSlot))
	}
	return owner, mode, protected
}

// granted returns the rights that a mode gives the user, as the owner, as a member of the
// node's group, or as anybody else.
func (t *attempt) granted(n *node, owner, mode string) (rights right) {
	if !validMode.MatchString(mode) { // Another interface can store any text as the mode.
		return 0
	}
	letters := mode[6:]
	if t.user != "" && t.user == owner {
		letters = mode[:3]
	} else if group, _ := t.text(metaPath(n.id, groupSlot)); t.isMember(group) {
		letters = mode[3:6]
	}
	if strings.ContainsAny(letters, "rx") {
		rights |= mayPass
	}
	if strings.Contains(letters, "r") {
		rights |= mayRead
	}
	if strings.Contains(letters, "w") {
		rights |= mayWrite
	}
	return rights
}

// requireMeta checks that the user may set or remove a meta slot. Only a node's owner may
// change its permissions, and may do so whatever the mode is.
func (t *attempt) requireMeta(n *node, name string) error {
	owner, _, protected := t.protection(n)
	isPermission := name == userSlot || name == groupSlot || name == modeSlot
	if !isPermission || !protected || t.isSuperuser() {
		return t.require(n, mayWrite)
	}
	if owner == t.user && (n.internalPath == nil || t.ownsEntry(n.entry)) {
		return nil
	}
	if err := t.require(n, mayWrite); err != nil {
		return err
	}
	return fmt.Errorf("%w: only the owner may change %s", errWrite, name)
}

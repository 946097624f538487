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
	// mayPass is needed for every node of a path, the last too. It comes with r, as in
	// vertex.js, and with x, as in Unix.
	mayPass right = 1 << iota
	mayRead
	mayWrite

	allRights = mayPass | mayRead | mayWrite
)

var (
	validMode = regexp.MustCompile(`^([r-][w-][x-]){3}$`)

	errWrite = errors.New("invalid write permissions")
)

func (t *attempt) require(n *node, need right) error {
	switch (need | mayPass) &^ t.rights(n) { // what is lacking
	case 0:
		return nil
	case mayWrite:
		return errWrite
	}
	return fmt.Errorf("insufficient read permissions on path %s", n)
}

// isSuperuser is true for an admin's token, unless it comes with a login. Without
// authentication everybody is above the rules, and nobody above the permissions.
func (t *attempt) isSuperuser() bool {
	return t.authenticates() && t.secrets.username == "" && t.unlimited
}

func (t *attempt) authenticates() bool { return t.viewer.Authenticate != nil }

func (t *attempt) rights(n *node) right {
	switch {
	case t.isSuperuser():
		return allRights
	case len(n.inside) == 1 || n.isTable():
		return mayPass
	case n.inside != nil && !t.holds(n.entry):
		return 0
	}
	if owner, mode, protected := t.protection(n); protected {
		return t.granted(n, owner, mode)
	}
	return allRights
}

// protection returns a node's owner and mode. Until it has both, it is open to all.
func (t *attempt) protection(n *node) (owner, mode string, protected bool) {
	owner, _ = t.text(metaPath(n.id, userSlot))
	if owner != "" {
		mode, protected = t.text(metaPath(n.id, modeSlot))
	}
	return owner, mode, protected
}

// granted returns the rights in the one third of a mode that is the user's.
func (t *attempt) granted(n *node, owner, mode string) (rights right) {
	if !validMode.MatchString(mode) { // from another interface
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

// requireMeta checks the right to set or remove a meta slot. The permissions themselves
// are the owner's to change, whatever the mode.
func (t *attempt) requireMeta(n *node, name string) error {
	owner, _, protected := t.protection(n)
	if name != userSlot && name != groupSlot && name != modeSlot || !protected || t.isSuperuser() {
		return t.require(n, mayWrite)
	}
	if owner == t.user && (n.inside == nil || t.holds(n.entry)) {
		return nil
	}
	if err := t.require(n, mayWrite); err != nil {
		return err
	}
	return fmt.Errorf("%w: only the owner may change %s", errWrite, name)
}

package vertex

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

func (t *attempt) mk(path []string, meta map[string]string) error {
	if slices.Contains(path, "") {
		return fmt.Errorf("%w: only its first name may be empty", errInvalidPath)
	}
	n, err := t.walk(path, t.create)
	if err != nil {
		return err
	}
	if len(meta) == 0 {
		return t.require(n, mayPass)
	}
	return t.setMeta(n, meta)
}

func (t *attempt) link(destPath []string, slot string, sourcePath []string) error {
	dest, err := t.open(destPath, mayWrite)
	if err != nil {
		return err
	}
	source, err := t.open(sourcePath, mayPass)
	switch {
	case err != nil:
		return err
	case dest == nil || source == nil:
		return errInvalidPath
	case source.internalPath != nil:
		return errAlias
	}
	if err := checkMovable(dest, slot); err != nil {
		return err
	}
	t.setSlot(dest, slot, graph.Link(nodePath(source.id)...))
	return nil
}

func (t *attempt) rm(n *node, slot string) error {
	if err := t.requireRemoval(n, slot); err != nil {
		return err
	}
	if t.has(slotPath(n.id, slot)) {
		t.put(slotPath(n.id, slot), graph.Delete())
		t.noteUnlink()
	}
	return nil
}

func (t *attempt) rename(n *node, from, to string) error {
	if to == "" {
		return t.rm(n, from)
	}
	if err := t.require(n, mayWrite); err != nil {
		return err
	}
	// An entry of a table may be renamed. A user keeps the password under the new name.
	if !n.isTable() {
		if err := cmp.Or(checkMovable(n, to), checkRenamable(n, from)); err != nil {
			return err
		}
	}
	link, found := t.root.Get(slotPath(n.id, from)...).Value()
	if found && t.isVisible(slotPath(n.id, from)) {
		t.setSlot(n, to, link)
		t.put(slotPath(n.id, from), graph.Delete())
	}
	return nil
}

// setMeta sets meta slots. It checks them all against the node's permissions before it writes
// any, so that one action can both fill a node and give it to another owner.
func (t *attempt) setMeta(n *node, meta map[string]string) error {
	names := slices.Sorted(maps.Keys(meta))
	for _, name := range names {
		err := t.requireMeta(n, name)
		// Anybody who may write the node may set a permission to its current value. That
		// happens when a client sends a mk again.
		if old, found := t.meta(n, name); err != nil && found && old == meta[name] {
			err = t.require(n, mayWrite)
		}
		if err != nil {
			return err
		}
	}
	if mode, given := meta[modeSlot]; given && !validMode.MatchString(mode) {
		return fmt.Errorf("%s must be like rwxr-x---, not %.40q", modeSlot, mode)
	}
	for _, name := range names {
		if name == dataSlot && n.isPassword() {
			t.setPassword(n, meta[name])
		} else {
			t.put(metaPath(n.id, name), graph.Set(graph.String(meta[name])))
		}
	}
	return nil
}

func (t *attempt) mrm(n *node, slot string) error {
	if err := t.requireMeta(n, slot); err != nil {
		return err
	}
	if t.has(metaPath(n.id, slot)) {
		t.put(metaPath(n.id, slot), graph.Delete())
	}
	return nil
}

func (t *attempt) mrename(n *node, from, to string) error {
	if err := t.requireMeta(n, from); err != nil {
		return err
	}
	if err := t.requireMeta(n, to); err != nil {
		return err
	}
	value, found := t.meta(n, from)
	if !found {
		return nil
	}
	if to == dataSlot && n.isPassword() {
		return errors.New("a password must be set by mwrite or mk, since other meta slots are stored as they are")
	}
	if err := t.setMeta(n, map[string]string{to: value}); err != nil {
		return err
	}
	t.put(metaPath(n.id, from), graph.Delete())
	return nil
}

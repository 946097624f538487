package node

import (
	"iter"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// EmptyBranch holds the children of a branch that has none. As a change, it deletes them all.
var EmptyBranch = graph.New(graph.Range(key.Min, key.Max, 0)).Snapshot()

// EachChanged visits the paths that a change may have touched and that match a pattern. The
// change is to the children of a branch, the pattern starts at that branch, and before is
// the branch before the change. It returns the first error of visit.
//
// A change that deletes or replaces a branch does not list what was in it. Those paths are
// found in before.
func EachChanged(p Pattern, change *graph.Graph, before Node, visit func(key.Path) error) error {
	if len(p) == 0 {
		return visit(before.path)
	}
	enter := func(k string, changed graph.Node) error {
		if len(before.path) == 0 && key.IsReserved(k) {
			return nil
		}
		if changed.Kind != graph.KindBranch {
			changed.Children = EmptyBranch // whatever was under it is gone
		}
		return EachChanged(p[1:], changed.Children, before.Get(k), visit)
	}
	if !p[0].Variable {
		changed := change.Lookup(p[0].Text)
		if changed.Kind == graph.KindUnknown {
			return nil
		}
		return enter(changed.Key, changed)
	}
	wasBranch := before.Look().Kind == graph.KindBranch
	for changed := range change.Nodes() {
		var err error
		switch {
		case changed.Kind != graph.KindAbsent:
			err = enter(changed.Key, changed)
		case wasBranch:
			for row := range deletedRows(before, changed) {
				err = enter(row.Key, changed)
				if err != nil {
					break
				}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// deletedRows yields the children that a branch had in an absent range of a change.
func deletedRows(before Node, absent graph.Node) iter.Seq[graph.Node] {
	if !key.Adjacent(absent.Key, absent.End) {
		return before.Rows(absent.Key, absent.End, false, 16)
	}
	// One key is looked up, since a range in a past state steps over every row deleted since.
	var rows []graph.Node
	if before.Get(absent.Key).Exists() {
		rows = append(rows, absent)
	}
	return slices.Values(rows)
}

package tree

import (
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// LinksSince visits the target of each link that was written after a clock, whether or
// not it is still there. It reads all of the log from that clock on.
func (s *Snapshot) LinksSince(clock graph.Clock, visit func(target key.Path)) error {
	for id := repo.ID(clock) + 1; graph.Clock(id) <= s.view.Clock(); id++ {
		p, err := s.view.Get(id)
		if err != nil {
			return err
		}
		if p.Datatype != DatatypeLink {
			continue
		}
		// Outside the tree, a primitive of this type may hold anything.
		if link, err := parseLink(p.Value.String); err == nil {
			visit(link.Path())
		}
	}
	return nil
}

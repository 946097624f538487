package client

import (
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// An Option says what a read or a watch selects.
type Option func(*selection)

// At selects the node at a path instead of the root. Links on the way are followed.
func At(path ...string) Option { return func(s *selection) { s.path = slices.Clone(path) } }

// Rows selects a window of the node's rows. The result must be a slice or a map.
func Rows(window query.Window) Option { return func(s *selection) { s.rows = &window } }

// Query selects q under the node, instead of the query that the result's type implies. A
// json.RawMessage or an interface can take the result of any query.
func Query(q query.Query) Option { return func(s *selection) { s.query = &q } }

// NotBefore lets a read be answered by cached data that was true at a clock or
// later. With a clock of zero, any cached data will do. The nodes of a [Query] may then
// ask for later clocks. Reads without this option are current, and watches ignore it.
func NotBefore(clock graph.Clock) Option { return func(s *selection) { s.notBefore = &clock } }

// A selection is what a read or a watch asks for.
type selection struct {
	// The options set these fields.
	path      key.Path
	rows      *query.Window
	query     *query.Query
	notBefore *graph.Clock

	// selectFor derives these three forms of the same query.
	want     query.Node  // relative to the node at path
	fromRoot query.Query // relative to the root, with aliases and clocks
	plain    query.Query // relative to the root, as it is sent to the server
}

// selectFor builds and checks the query for a result of type T.
func selectFor[T any](options []Option) (s selection, err error) {
	for _, option := range options {
		option(&s)
	}
	switch {
	case s.query == nil:
		s.want, err = graph.QueryFor[T](s.rows)
	case s.rows != nil:
		err = errors.New("give Rows or Query, not both")
	default:
		s.want = query.Node{Children: *s.query, Exists: len(*s.query) == 0}
	}
	if err != nil {
		return s, withCode(fmt.Errorf("%w: %w", query.ErrInvalid, err))
	}
	s.fromRoot = s.want.Target(s.path)
	if err := s.fromRoot.Check(); err != nil {
		return s, withCode(err)
	}
	// Plain moves an alias's query under the alias's path, where it may be too deep.
	s.plain = s.fromRoot.Plain()
	if err := s.plain.Check(); err != nil {
		return s, withCode(err)
	}
	return s, nil
}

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

// Query asks q of the node instead of what the result's type would. A
// json.RawMessage or an interface can take the result of any query.
func Query(q query.Query) Option { return func(s *selection) { s.query = &q } }

// NotBefore lets a read be answered by cached data that was true at a clock or
// later; with zero, by any. The nodes of a [Query] may then ask for later
// clocks. Without it, reads are current. Watches always are.
func NotBefore(clock graph.Clock) Option { return func(s *selection) { s.notBefore = &clock } }

type selection struct {
	path      key.Path
	rows      *query.Window
	query     *query.Query
	notBefore *graph.Clock

	want     query.Node  // of the node at path
	fromRoot query.Query // the same, with its clocks
	plain    query.Query // the same, as it is sent
}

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
		return s, refused(fmt.Errorf("%w: %w", query.ErrInvalid, err))
	}
	s.fromRoot = s.want.Target(s.path)
	err = s.fromRoot.Check()
	if err == nil {
		// What an alias asks for moves under its path, and may then be too deep.
		s.plain = s.fromRoot.Plain()
		err = s.plain.Check()
	}
	if err != nil {
		return s, refused(err)
	}
	return s, nil
}

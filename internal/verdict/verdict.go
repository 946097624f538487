// Package verdict is the contract between access rules and live queries.
//
// An answer under rules follows from the stored data and from the verdicts on some questions, each
// of which is true or false. Only the verdicts depend on the user. So package live can share an
// answer between users whose verdicts agree, and can take one verdict again when a node that it
// has read changes. Package access implements [Judge].
package verdict

import (
	"context"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
)

// A Question asks whether a rule holds for a path.
type Question struct {
	// Rule is a number that the judge has given to the rule.
	Rule int
	Path key.Path
	// Hint may shorten the judge's work. It never changes the verdict.
	Hint query.Query
}

// Key is equal for equal questions.
type Key struct {
	Rule int
	Path string
}

// Key returns q's key.
func (q Question) Key() Key { return Key{q.Rule, Join(q.Path)} }

// terminator is a byte that no key contains. It follows each key, since a key may be empty.
const terminator = "\x00"

// Join returns a path as a string that can be the key of a map.
func Join(path key.Path) string {
	if len(path) == 0 {
		return ""
	}
	return strings.Join(path, terminator) + terminator
}

// Split is the inverse of Join.
func Split(joined string) key.Path {
	keys := strings.Split(joined, terminator)
	return keys[:len(keys)-1]
}

// Ask returns the verdict on a question. The caller uses that verdict only for the part of its
// answer at or under place.
type Ask func(ctx context.Context, q Question, place key.Path) (holds bool, err error)

// A Judge applies the rules for one user. It is safe for concurrent use.
type Judge interface {
	// Rules is equal for judges whose Read gives the same answer for the same verdicts.
	Rules() string
	// Claims is equal for two such judges if they are sure to agree on every question about a rule.
	Claims(rule int) string
	// Decide returns the verdict on a question, and all that it has read of the view.
	Decide(ctx context.Context, view *cache.View, q Question) (holds bool, inputs *graph.Graph, err error)
	// Read answers a query, and gets every verdict from ask. Inputs is whatever else it has read to
	// decide what to show. While those and the verdicts stay the same, a node of the answer changes
	// only when the store's node at its path does.
	Read(ctx context.Context, view *cache.View, q query.Query, ask Ask) (answer, inputs *graph.Graph, err error)
}

package query

import (
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
)

// SearchKey is the top-level key under which the server answers searches.
const SearchKey = "$search"

// Search returns the path of the branch that links to the rows which a text finds
// in a word index. The index's path includes a key for each level of its groups.
func Search(text string, index ...string) key.Path {
	return slices.Concat(key.Path{SearchKey, text}, index)
}

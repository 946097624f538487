package query

import (
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
)

// SearchKey is the top-level key under which the server answers searches.
const SearchKey = "$search"

// Search returns the path of a search's result: a branch of links to the rows that
// text matches in a word index. If the index is grouped, its path includes a key
// for each level of groups.
func Search(text string, index ...string) key.Path {
	return slices.Concat(key.Path{SearchKey, text}, index)
}

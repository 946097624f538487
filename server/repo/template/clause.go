package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A keyword says what a clause or a pattern is about. A few, such as kwSub and kwList,
// stand for syntax that has no word of its own.
type keyword uint8

const (
	// The first four are the values of repo.Linkage.
	kwLeft keyword = iota
	kwRight
	kwScope
	kwTypeGUID

	// The other patterns that stand for one primitive.
	kwGUID
	kwPrevious
	kwNext
	kwName
	kwValue
	kwType
	kwDatatype
	kwValuetype
	kwLive
	kwArchival
	kwTimestamp
	kwGeneration
	kwMeta
	kwContents

	// The patterns that stand for a set.
	kwCount
	kwCursor
	kwTimeout
	kwEstimate
	kwEstimateCount
	kwIterator

	// The remaining patterns.
	kwLiteral
	kwNone
	kwList
	kwVariable

	// The remaining clauses.
	kwNewest
	kwOldest
	kwDateline
	kwPath
	kwLink
	kwFalse
	kwTrue
	kwSub
	kwChoice
	kwArrow
	kwAttach
	kwStart
	kwPageSize
	kwResultPageSize
	kwCountLimit
	kwComparator
	kwValueComparator
	kwSortComparator
	kwResult
	kwSort
	kwUnique
	kwKey
	kwAnchor
	kwOptional
	kwAtLeast
)

var keywords = map[string]keyword{
	"left": kwLeft, "right": kwRight, "scope": kwScope, "typeguid": kwTypeGUID, "guid": kwGUID,
	"previous": kwPrevious, "prev": kwPrevious, "next": kwNext, "name": kwName, "value": kwValue,
	"type": kwType, "datatype": kwDatatype, "valuetype": kwValuetype, "live": kwLive, "archival": kwArchival,
	"timestamp": kwTimestamp, "generation": kwGeneration, "meta": kwMeta, "contents": kwContents,
	"count": kwCount, "cursor": kwCursor, "timeout": kwTimeout, "estimate": kwEstimate,
	"estimate-count": kwEstimateCount, "iterator": kwIterator, "literal": kwLiteral, "none": kwNone,
	"newest": kwNewest, "oldest": kwOldest, "dateline": kwDateline, "path": kwPath, "link": kwLink,
	"false": kwFalse, "node": kwTrue, "any": kwTrue, "start": kwStart, "pagesize": kwPageSize,
	"resultpagesize": kwResultPageSize, "countlimit": kwCountLimit, "comparator": kwComparator,
	"value-comparator": kwValueComparator, "sort-comparator": kwSortComparator, "result": kwResult,
	"sort": kwSort, "unique": kwUnique, "key": kwKey, "anchor": kwAnchor, "optional": kwOptional,
	"atleast": kwAtLeast,
}

func (w keyword) isLinkage() bool   { return w <= kwTypeGUID }
func (w keyword) ofPrimitive() bool { return w <= kwContents }
func (w keyword) ofSet() bool       { return kwCount <= w && w <= kwIterator }

// A keywordSet holds words as bits.
type keywordSet uint64

func keywordsOf(members ...keyword) (s keywordSet) {
	for _, w := range members {
		s |= 1 << w
	}
	return s
}

func (s keywordSet) has(w keyword) bool { return s&(1<<w) != 0 }

// An operator is the set of outcomes of a comparison that it accepts.
type operator uint8

const (
	less operator = 1 << iota
	equal
	greater
	// similar is ~=, which compares by a pattern or a lineage.
	similar

	unequal = less | greater
)

var operators = map[string]operator{
	"=": equal, "!=": unequal, "<": less, "<=": less | equal, ">": greater, ">=": greater | equal, "~=": similar,
}

// accepts reports whether the sign of a comparison satisfies o.
func (o operator) accepts(sign int) bool { return o&(1<<(sign+1)) != 0 }

func (o operator) isRange() bool { return o&unequal == less || o&unequal == greater }

// A clause is one test or setting of a template. Its keyword decides which of the
// operands is set.
type clause struct {
	keyword keyword
	op      operator
	token   protocol.Token

	texts []repo.Text
	// guids are the GUIDs that were given, and absent says that null was among them. A GUID
	// that was written as 0 or "null" is zero, and names no primitive.
	guids  []repo.GUID
	absent bool
	// ids replace guids in the templates that this package builds for its own look-ups.
	ids []repo.ID
	// number also holds a flag, a datatype, a timestamp, a linkage or a keywordSet.
	number      int64
	dateline    protocol.Dateline
	comparators []collate.Comparator
	pattern     *pattern
	sub         *node
	branches    [][]*clause

	binding *binding
}

// The operands of live, archival and anchor.
const (
	flagFalse = iota
	flagTrue
	flagOther // dontcare, or local
)

// A pattern is a part of a result, a sort or a variable's definition.
type pattern struct {
	keyword    keyword
	token      protocol.Token
	literal    string
	descending bool
	// linksOnly leaves the pattern out for a primitive with neither left nor right.
	linksOnly bool
	items     []*pattern
	// assignments are those that a variable may take its value from, in order.
	assignments []*assignment
}

// String returns the keyword's longest spelling.
func (w keyword) String() string {
	name := ""
	for spelling, other := range keywords {
		if other == w && len(spelling) > len(name) {
			name = spelling
		}
	}
	return name
}

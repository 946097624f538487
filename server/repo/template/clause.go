package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A word is the subject of a clause or a pattern.
type word uint8

const (
	// The first four are the values of repo.Linkage.
	wordLeft word = iota
	wordRight
	wordScope
	wordTypeGUID

	// The other patterns that stand for one primitive.
	wordGUID
	wordPrevious
	wordNext
	wordName
	wordValue
	wordType
	wordDatatype
	wordValuetype
	wordLive
	wordArchival
	wordTimestamp
	wordGeneration
	wordMeta
	wordContents

	// The patterns that stand for a set.
	wordCount
	wordCursor
	wordTimeout
	wordEstimate
	wordEstimateCount
	wordIterator

	// The remaining patterns.
	wordLiteral
	wordNone
	wordList
	wordVariable

	// The remaining clauses.
	wordNewest
	wordOldest
	wordDateline
	wordPath
	wordLink
	wordFalse
	wordTrue
	wordSub
	wordChoice
	wordArrow
	wordAttach
	wordStart
	wordPageSize
	wordResultPageSize
	wordCountLimit
	wordComparator
	wordValueComparator
	wordSortComparator
	wordResult
	wordSort
	wordUnique
	wordKey
	wordAnchor
	wordOptional
	wordAtLeast
)

var words = map[string]word{
	"left": wordLeft, "right": wordRight, "scope": wordScope, "typeguid": wordTypeGUID, "guid": wordGUID,
	"previous": wordPrevious, "prev": wordPrevious, "next": wordNext, "name": wordName, "value": wordValue,
	"type": wordType, "datatype": wordDatatype, "valuetype": wordValuetype, "live": wordLive, "archival": wordArchival,
	"timestamp": wordTimestamp, "generation": wordGeneration, "meta": wordMeta, "contents": wordContents,
	"count": wordCount, "cursor": wordCursor, "timeout": wordTimeout, "estimate": wordEstimate,
	"estimate-count": wordEstimateCount, "iterator": wordIterator, "literal": wordLiteral, "none": wordNone,
	"newest": wordNewest, "oldest": wordOldest, "dateline": wordDateline, "path": wordPath, "link": wordLink,
	"false": wordFalse, "node": wordTrue, "any": wordTrue, "start": wordStart, "pagesize": wordPageSize,
	"resultpagesize": wordResultPageSize, "countlimit": wordCountLimit, "comparator": wordComparator,
	"value-comparator": wordValueComparator, "sort-comparator": wordSortComparator, "result": wordResult,
	"sort": wordSort, "unique": wordUnique, "key": wordKey, "anchor": wordAnchor, "optional": wordOptional,
	"atleast": wordAtLeast,
}

func (w word) isLinkage() bool   { return w <= wordTypeGUID }
func (w word) ofPrimitive() bool { return w <= wordContents }
func (w word) ofSet() bool       { return wordCount <= w && w <= wordIterator }

// A wordSet holds words as bits.
type wordSet uint64

func setOf(members ...word) (s wordSet) {
	for _, w := range members {
		s |= 1 << w
	}
	return s
}

func (s wordSet) has(w word) bool { return s&(1<<w) != 0 }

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

// A clause is one thing that a template says. Its word decides which of the
// operands is set.
type clause struct {
	word  word
	op    operator
	token protocol.Token

	texts []repo.Text
	// guids may include null, which is absent. One that names nothing is zero.
	guids  []repo.GUID
	absent bool
	// ids stand in for guids in the templates that a write derives.
	ids []repo.ID
	// number is also a flag, datatype, timestamp, linkage, anchoring or wordSet.
	number      int64
	dateline    protocol.Dateline
	comparators []collate.Comparator
	pattern     *pattern
	sub         *node
	branches    [][]*clause

	bound *binding
}

// The operands of live, archival and anchor.
const (
	flagFalse = iota
	flagTrue
	flagOther // dontcare, or local
)

// A pattern is a part of a result, a sort or a variable's definition.
type pattern struct {
	word       word
	token      protocol.Token
	literal    string
	descending bool
	// linksOnly leaves the pattern out for a primitive with neither left nor right.
	linksOnly bool
	items     []*pattern
	// assignments are those that a variable may take its value from, in order.
	assignments []*assignment
}

func (w word) String() string {
	name := ""
	for keyword, other := range words {
		if other == w && len(keyword) > len(name) {
			name = keyword
		}
	}
	return name
}

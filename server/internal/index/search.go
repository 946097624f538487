package index

import (
	"iter"
	"slices"
	"strings"
	"unicode"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// A phrase is words that must follow each other in one field. If open is set, the last
// may be the start of a word.
type phrase struct {
	words []string
	open  bool
}

// parseSearch reads words, prefix* and "phrases". A quote need not be closed, since
// people search as they type.
func parseSearch(text string) (phrases []phrase) {
	for i, part := range strings.Split(strings.NewReplacer("“", `"`, "”", `"`).Replace(text), `"`) {
		terms := []string{strings.TrimSpace(part)}
		if i%2 == 0 {
			terms = strings.Fields(part)
		}
		for _, term := range terms {
			if found := words(term); len(found) > 0 {
				phrases = append(phrases, phrase{found, strings.HasSuffix(term, "*")})
			}
		}
	}
	return phrases
}

func (p phrase) isIn(text []string) bool {
	last := len(p.words) - 1
	for ; len(text) > last; text = text[1:] {
		if slices.Equal(text[:last], p.words[:last]) && (text[last] == p.words[last] || p.open && strings.HasPrefix(text[last], p.words[last])) {
			return true
		}
	}
	return false
}

// Search yields the links to the rows of one group that have all that a text asks for. It
// yields those with keys in [from, to), in descending order if reverse is set. A text without
// words finds nothing.
//
// Each word has a list of links in key order. Search intersects the lists, and then reads a
// row's own text only if the lists cannot tell whether it matches, as for a phrase.
func (d *Declared) Search(root node.Node, group key.Path, text, from, to string, reverse bool) iter.Seq[graph.Node] {
	return func(yield func(graph.Node) bool) {
		if !d.ready || len(d.Words) == 0 {
			return
		}
		phrases := parseSearch(text)
		lists, exact := wordLists(root.Get(d.Name).Get(group...), phrases)
		for len(lists) > 0 && from < to {
			row, found := firstInAll(lists, from, to, reverse)
			if !found {
				return
			}
			isMatch := exact || matches(d.texts(root.Get(row.Value.Path()...), group), phrases)
			if isMatch && !yield(row) {
				return
			}
			if reverse {
				to = row.Key
			} else {
				from = key.After(row.Key)
			}
		}
	}
}

// firstInAll returns the first link in a range whose key all lists have. Each list in turn
// skips to the key that the list before it has reached, until they all agree.
func firstInAll(lists []wordList, from, to string, reverse bool) (row graph.Node, _ bool) {
	for i, agreed := 0, 0; agreed < len(lists); i = (i + 1) % len(lists) {
		next, found := lists[i].first(from, to, reverse)
		if !found {
			return row, false
		}
		if agreed > 0 && next.Key == row.Key {
			agreed++
		} else {
			agreed = 1
		}
		row = next
		if reverse {
			to = key.After(row.Key)
		} else {
			from = row.Key
		}
	}
	return row, true
}

func matches(texts [][]string, phrases []phrase) bool {
	return !slices.ContainsFunc(phrases, func(p phrase) bool { return !slices.ContainsFunc(texts, p.isIn) })
}

// wordLists returns lists that every match is in, and whether being in all is enough.
// A prefix may stand for very many words, so it gets a list only if nothing else does.
func wordLists(group node.Node, phrases []phrase) (lists []wordList, exact bool) {
	exact, prefix := true, ""
	for _, p := range phrases {
		whole := p.words
		if p.open {
			last := whole[len(whole)-1]
			whole = whole[:len(whole)-1]
			if len(last) > len(prefix) {
				prefix = last
			}
		}
		for _, word := range whole {
			lists = append(lists, wordList{{links: group.Get(word)}})
		}
		exact = exact && len(p.words) == 1 && (!p.open || len(phrases) == 1)
	}
	if len(lists) == 0 && prefix != "" {
		var union wordList
		for word := range group.Rows(prefix, prefix+string(unicode.MaxRune), false, 16) {
			union = append(union, &posting{links: group.Get(word.Key)})
		}
		lists = append(lists, union)
	}
	return lists, exact
}

// A wordList is the links of one or more words, as a search moves through them.
type wordList []*posting

// A posting is the links of one word.
type posting struct {
	links node.Node
	// head is the first link in the range of the last call.
	head  graph.Node
	ended bool
}

// first returns the first link in a range. The range of each call lies within that of the last.
func (l wordList) first(from, to string, reverse bool) (best graph.Node, found bool) {
	for _, p := range l {
		if !p.ended && (p.head.Kind == graph.KindUnknown || p.head.Key < from || p.head.Key >= to) {
			p.ended = true
			for p.head = range p.links.Rows(from, to, reverse, 1) {
				p.ended = false
				break
			}
		}
		if !p.ended && (!found || (p.head.Key < best.Key) != reverse) {
			best, found = p.head, true
		}
	}
	return best, found
}

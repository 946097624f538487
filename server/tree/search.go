package tree

import (
	"iter"
	"slices"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// maxWordBytes is how much of a word tells it from others.
const maxWordBytes = 64

// unseen drops what does not show inside a word: the soft hyphen, joiners, and the
// second dot that folding gives to İ.
var unseen = strings.NewReplacer("\u00ad", "", "\u200d", "", "\u2060", "", "\ufeff", "", "i\u0307", "i")

// prolonged is the mark of a long vowel in Japanese, which Unicode gives to no script.
const prolonged = 'ー'

// words returns the runs of letters, marks and digits in text, folded. Scripts that
// are written without spaces have a word for each character.
func words(text string) (found []string) {
	text = norm.NFKC.String(unseen.Replace(cases.Fold().String(norm.NFKC.String(text))))
	start, alone := -1, false
	for i, r := range text + " " {
		inWord, mark := unicode.IsLetter(r) || unicode.IsNumber(r), unicode.IsMark(r)
		unspaced := r == prolonged || inWord && r > unicode.MaxLatin1 && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar)
		if start >= 0 && !mark && (!inWord || alone || unspaced) {
			found, start = append(found, cut(text[start:i], maxWordBytes)), -1
		}
		if start < 0 && inWord {
			start, alone = i, unspaced
		}
	}
	return found
}

// Searchable reports whether a text has any word that an index would list.
func Searchable(text string) bool { return len(words(text)) > 0 }

// textsOf returns the words of a value's text and, since escapes spell them otherwise,
// those of each string inside a whole JSON value.
func textsOf(v graph.Value) [][]string {
	if t := v.Type(); t == graph.TypeNull || t == graph.TypeBytes || t == graph.TypeLink {
		return nil
	}
	texts := [][]string{words(v.Text())}
	if v.Type() == graph.TypeJSON && strings.Contains(v.Text(), `\`) {
		tokens := jsontext.NewDecoder(strings.NewReader(v.Text()))
		for token, err := tokens.ReadToken(); err == nil; token, err = tokens.ReadToken() {
			if token.Kind() == '"' {
				texts = append(texts, words(token.String()))
			}
		}
	}
	return texts
}

// texts returns the words of each text that a group lists a row for.
func (d *Declared) texts(row Node, group key.Path) (texts [][]string) {
	if d.eachField {
		v, _ := row.Get(group[len(group)-1]).Value()
		return textsOf(v)
	}
	for _, name := range d.Words {
		for _, v := range elements(field(row, name)) {
			if v.Type() == graph.TypeString {
				texts = append(texts, words(v.Text()))
			}
		}
	}
	return texts
}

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

// Groups returns how many levels of groups the index has.
func (d *Declared) Groups() int { return len(d.groups) }

// Search yields the links, with keys in [from, to) and downwards if reverse, to the
// rows of one group that have all that a text asks for. A text without words finds none.
func (d *Declared) Search(root Node, group key.Path, text, from, to string, reverse bool) iter.Seq[graph.Node] {
	return func(yield func(graph.Node) bool) {
		if !d.ready || len(d.Words) == 0 {
			return
		}
		phrases := parseSearch(text)
		lists, exact := wordLists(root.Get(d.Name).Get(group...), phrases)
		for len(lists) > 0 && from < to {
			// Each list skips to where the one before it has got, until all agree.
			var row graph.Node
			for i, agreed := 0, 0; agreed < len(lists); i = (i + 1) % len(lists) {
				next, found := lists[i].first(from, to, reverse)
				if !found {
					return
				}
				agreed++
				if next.Key != row.Key || row.Kind == graph.KindUnknown {
					agreed = 1
				}
				row = next
				if reverse {
					to = key.After(row.Key)
				} else {
					from = row.Key
				}
			}
			if (exact || matches(d.texts(root.Get(row.Value.Path()...), group), phrases)) && !yield(row) {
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

func matches(texts [][]string, phrases []phrase) bool {
	return !slices.ContainsFunc(phrases, func(p phrase) bool { return !slices.ContainsFunc(texts, p.isIn) })
}

// wordLists returns lists that every match is in, and whether being in all is enough.
// A prefix may stand for very many words, so it gets a list only if nothing else does.
func wordLists(group Node, phrases []phrase) (lists []wordList, exact bool) {
	exact, prefix := true, ""
	for _, p := range phrases {
		whole := p.words
		if last := whole[len(whole)-1]; p.open {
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

type posting struct {
	links Node
	head  graph.Node // the first link that was left when it was last looked at
	ended bool
}

// first returns the first link in a range that only ever narrows.
func (l wordList) first(from, to string, reverse bool) (best graph.Node, found bool) {
	for _, p := range l {
		if !p.ended && (p.head.Kind == graph.KindUnknown || p.head.Key < from || p.head.Key >= to) {
			p.ended = true
			for p.head = range p.links.Rows(from, to, reverse, 1) {
				p.ended = false
				break
			}
		}
		if !p.ended && (!found || p.head.Key < best.Key != reverse) {
			best, found = p.head, true
		}
	}
	return best, found
}

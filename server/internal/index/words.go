package index

import (
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// maxWordBytes is how much of a word tells it from others.
const maxWordBytes = 64

// invisible drops what does not show inside a word: the soft hyphen, joiners, and the
// second dot that folding gives to İ.
var invisible = strings.NewReplacer("\u00ad", "", "\u200d", "", "\u2060", "", "\ufeff", "", "i\u0307", "i")

// prolonged is the mark of a long vowel in Japanese, which Unicode gives to no script.
const prolonged = 'ー'

// words returns the runs of letters, marks and digits in text, folded. Scripts that
// are written without spaces have a word for each character.
func words(text string) (found []string) {
	text = norm.NFKC.String(invisible.Replace(cases.Fold().String(norm.NFKC.String(text))))
	// The word that is being read starts at start, or there is none if that is -1. It is alone
	// if it is one character of a script without spaces.
	start, alone := -1, false
	for i, r := range text + " " {
		inWord, mark := unicode.IsLetter(r) || unicode.IsNumber(r), unicode.IsMark(r)
		unspaced := r == prolonged || inWord && r > unicode.MaxLatin1 && unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar)
		if start >= 0 && !mark && (!inWord || alone || unspaced) {
			found = append(found, cut(text[start:i], maxWordBytes))
			start = -1
		}
		if start < 0 && inWord {
			start, alone = i, unspaced
		}
	}
	return found
}

// Searchable reports whether a text has any word that an index would list.
func Searchable(text string) bool { return len(words(text)) > 0 }

// textsOf returns the words of a value's text. If a whole JSON value has escapes, it also
// returns the words of each string in it, since an escape spells a letter differently.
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
func (d *Declared) texts(row node.Node, group key.Path) (texts [][]string) {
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

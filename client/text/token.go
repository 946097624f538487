package text

import (
	"iter"
	"strings"
)

// A token is a string with its quotes, a word, or any other single byte. That is enough
// to find positions in a request. Checking the syntax is left to the server.
type token struct {
	text string
	end  int
	// depth counts the lists around the token. A parenthesis is outside its own list.
	depth int
}

func (t token) is(word string) bool { return strings.EqualFold(t.text, word) }

// tokens yields the tokens of s, skipping blanks and comments.
func tokens(s string) iter.Seq[token] {
	return func(yield func(token) bool) {
		for at, depth := 0, 0; at < len(s); {
			start := at
			switch c := s[at]; {
			case c == ' ' || '\t' <= c && c <= '\r':
				at++
				continue
			case strings.HasPrefix(s[at:], "(:"):
				_, rest, _ := strings.Cut(s[at+2:], ":)")
				at = len(s) - len(rest)
				continue
			case c == '"':
				n, _ := quotedLength(s[at:])
				at += n
			case isWordByte(c) || c == '$':
				at++
				for at < len(s) && isWordByte(s[at]) {
					at++
				}
			case c == ')':
				at++
				depth--
			default:
				at++
			}
			if !yield(token{s[start:at], at, depth}) {
				return
			}
			if s[start] == '(' {
				depth++
			}
		}
	}
}

func isWordByte(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("_-.:", c) >= 0
}

// quotedLength returns the length of the quoted string at the start of s, and whether
// it has a closing quote.
func quotedLength(s string) (n int, ended bool) {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1, true
		}
	}
	return len(s), false
}

// unquote is the inverse of AppendQuote.
func unquote(quoted string) string {
	s := quoted[1 : len(quoted)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	b := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '\\' {
			i++
			if s[i] == 'n' {
				c = '\n'
			} else {
				c = s[i]
			}
		}
		b = append(b, c)
	}
	return string(b)
}

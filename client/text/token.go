package text

import (
	"iter"
	"strings"
)

// A token is a string with its quotes, a word, or any other single byte. That is
// enough to find places in a request; judging it is left to the server.
type token struct {
	text string
	end  int
	// depth counts the lists around it. A parenthesis is outside its own.
	depth int
}

func (t token) is(word string) bool { return strings.EqualFold(t.text, word) }

// tokens skips blanks and comments.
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
				for at++; at < len(s) && isWordByte(s[at]); {
					at++
				}
			case c == ')':
				at, depth = at+1, depth-1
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

// quotedLength measures the string that s starts with.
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

package protocol

import (
	"strings"
	"unicode/utf8"
)

func isDigit(c byte) bool  { return c-'0' < 10 }
func isLetter(c byte) bool { return c|0x20-'a' < 26 || c == '_' }

// isSpace reports whether c separates tokens.
func isSpace(c byte) bool { return c == ' ' || c-'\t' <= '\r'-'\t' }

func (l *Lexer) byteAt(i int) byte {
	if i < len(l.source) {
		return l.source[i]
	}
	return 0
}

func (l *Lexer) skipSpace() {
	for {
		for isSpace(l.byteAt(l.offset)) {
			l.offset++
		}
		if !strings.HasPrefix(l.source[l.offset:], "(:") {
			return
		}
		length := strings.Index(l.source[l.offset+2:], ":)")
		if length < 0 {
			l.Fail(Lexical, Token{Start: l.offset, End: l.offset + 2}, "the comment does not end with :)")
		}
		l.offset += length + 4
	}
}

func (l *Lexer) scan() Token {
	l.skipSpace()
	t := Token{Kind: Symbol, Start: l.offset, End: l.offset + 1}
	switch c, next := l.byteAt(l.offset), l.byteAt(l.offset+1); {
	case l.offset == len(l.source):
		t.Kind = End
		t.End = l.offset
	case c == '"':
		return l.scanString()
	case isLetter(c) || isDigit(c):
		t.Kind = Atom
		t.End = l.atomEnd(l.offset)
		if t.End-t.Start == 4 && strings.EqualFold(l.source[t.Start:t.End], "null") {
			t.Kind = Null
		}
	case c == '$' && isLetter(next):
		t.Kind = Variable
		t.End = l.atomEnd(l.offset + 1)
	case isTwoByteSymbol(c, next):
		t.End++
	case strings.IndexByte("(){}=<>|+-", c) < 0:
		_, size := utf8.DecodeRuneInString(l.source[l.offset:])
		l.Fail(Lexical, Token{Start: l.offset, End: l.offset + size}, "this character may appear only in a string")
	}
	t.Text = l.source[t.Start:t.End]
	l.offset = t.End
	return t
}

func isTwoByteSymbol(c, next byte) bool {
	return next == '=' && strings.IndexByte("!~<>", c) >= 0 ||
		c == '-' && next == '>' || c == '<' && next == '-' || c == '|' && next == '|'
}

// atomEnd returns the end of the atom that starts at i. An atom that starts with a digit
// may also hold the punctuation of timestamps and datelines.
func (l *Lexer) atomEnd(i int) int {
	numeric := isDigit(l.source[i])
	for ; ; i++ {
		switch c, next := l.byteAt(i), l.byteAt(i+1); {
		case isLetter(c) || isDigit(c):
		case c == '-' && (isLetter(next) || isDigit(next)):
		case numeric && (c == '.' || c == ':' || c == '-' && next != '>'):
		default:
			return i
		}
	}
}

func (l *Lexer) scanString() Token {
	t := Token{Kind: String, Start: l.offset}
	var unescaped []byte
	for from := l.offset + 1; ; {
		length := strings.IndexAny(l.source[from:], `"\`)
		stop := from + length
		switch {
		case length < 0 || l.source[stop:] == `\`:
			l.Fail(Lexical, Token{Start: l.offset, End: len(l.source)}, "the string does not end")
		case l.source[stop] == '"':
			t.Text = l.source[from:stop]
			t.End = stop + 1
			if unescaped != nil {
				t.Text = string(append(unescaped, t.Text...))
			}
			l.offset = t.End
			return t
		case l.source[stop+1] == 'n':
			unescaped = append(append(unescaped, l.source[from:stop]...), '\n')
		default:
			unescaped = append(append(unescaped, l.source[from:stop]...), l.source[stop+1])
		}
		from = stop + 2
	}
}

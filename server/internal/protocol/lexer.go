package protocol

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Kind is a kind of token.
type Kind uint8

// The kinds of token.
const (
	End Kind = iota
	Atom
	String
	Null
	Variable
	Symbol
)

// Token is a piece of a request. Text is the content of a string, and the source
// text of anything else.
type Token struct {
	Kind       Kind
	Text       string
	Start, End int
}

// Is reports whether t is the symbol s.
func (t Token) Is(s string) bool { return t.Kind == Symbol && t.Text == s }

// Keyword returns an atom in lower case, or "" for any other token.
func (t Token) Keyword() string {
	if t.Kind != Atom {
		return ""
	}
	return strings.ToLower(t.Text)
}

// Lexer reads the tokens of one request. It looks ahead only when asked to, so
// the error that is reported is the first one in the request.
type Lexer struct {
	source string
	line   int
	offset int
	ahead  Token
	peeked bool
	tokens int
}

// NewLexer returns a lexer for a request. Errors count its first line as line.
func NewLexer(source string, line int) Lexer { return Lexer{source: source, line: line} }

// Source returns the text from the start of one token to the end of another.
func (l *Lexer) Source(first, last Token) string { return l.source[first.Start:last.End] }

// Tokens returns how many tokens have been read.
func (l *Lexer) Tokens() int { return l.tokens }

// Fail abandons the request with an error that points at a token.
func (l *Lexer) Fail(label Label, t Token, format string, args ...any) {
	before := l.source[:t.Start]
	if t.Start == len(l.source) {
		// Point before the request's final newline, since the next line belongs to the next request.
		before = strings.TrimRight(before, "\r\n")
	}
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])
	found := "at the end"
	if t.End > t.Start {
		found, _, _ = strings.Cut(l.source[t.Start:t.End], "\n")
		found = fmt.Sprintf("'%.60s'", strings.ToValidUTF8(found, "\ufffd"))
	}
	label.Fail("on line %d, column %d: %s: %s", l.line+strings.Count(before, "\n"), column, found, fmt.Sprintf(format, args...))
}

// Peek returns the next token without taking it.
func (l *Lexer) Peek() Token {
	if !l.peeked {
		l.ahead = l.scan()
		l.peeked = true
		l.tokens++
	}
	return l.ahead
}

// Next takes a token.
func (l *Lexer) Next() Token {
	t := l.Peek()
	l.peeked = false
	return t
}

// Accept takes the next token if it is the symbol s.
func (l *Lexer) Accept(s string) bool {
	found := l.Peek().Is(s)
	l.peeked = !found
	return found
}

// Expect takes the symbol s.
func (l *Lexer) Expect(s string) Token {
	t := l.Next()
	if !t.Is(s) {
		l.Fail(Syntax, t, "expected %s", s)
	}
	return t
}

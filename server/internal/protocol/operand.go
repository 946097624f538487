package protocol

import (
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
)

// Word takes an atom or a string. The argument names what is expected, for the error message.
func (l *Lexer) Word(what string) Token {
	t := l.Next()
	if t.Kind != Atom && t.Kind != String {
		l.Fail(Syntax, t, "expected %s", what)
	}
	return t
}

// Quoted takes a string.
func (l *Lexer) Quoted(what string) Token {
	t := l.Next()
	if t.Kind != String {
		l.Fail(Syntax, t, "expected %s in double quotes", what)
	}
	return t
}

// Number takes a whole number. It returns 2^62 for any larger one.
func (l *Lexer) Number() int64 {
	t := l.Word("a number")
	n, err := strconv.ParseUint(t.Text, 10, 64)
	if err != nil {
		l.Fail(Semantics, t, "expected a whole number from 0 to 2^64-1")
	}
	return int64(min(n, 1<<62))
}

// Bool takes true or false.
func (l *Lexer) Bool() bool {
	t := l.Word("true or false")
	truth := strings.EqualFold(t.Text, "true")
	if !truth && !strings.EqualFold(t.Text, "false") {
		l.Fail(Syntax, t, "expected true or false")
	}
	return truth
}

// Text takes a string or null.
func (l *Lexer) Text() repo.Text {
	if l.acceptNull() {
		return repo.Text{}
	}
	return repo.NewText(l.Quoted("null or a string").Text)
}

func (l *Lexer) acceptNull() bool {
	found := l.Peek().Kind == Null
	l.peeked = !found
	return found
}

// GUID takes a GUID or null. 0 and "null" give the zero GUID, which names nothing.
func (l *Lexer) GUID() (g repo.GUID, given bool) {
	if l.acceptNull() {
		return g, false
	}
	if t := l.Word("a GUID or null"); t.Text != "0" && !strings.EqualFold(t.Text, "null") {
		g = Parsed(l, t, Semantics, repo.ParseGUID)
	}
	return g, true
}

// Datatype takes a datatype's name or number.
func (l *Lexer) Datatype() repo.Datatype {
	if l.acceptNull() {
		return repo.DatatypeNull
	}
	return Parsed(l, l.Word("a datatype"), Semantics, repo.ParseDatatype)
}

// Timestamp takes a timestamp.
func (l *Lexer) Timestamp() repo.Timestamp {
	return Parsed(l, l.Word("a timestamp"), Semantics, repo.ParseTimestamp)
}

// Each calls item for one item, or for each of a list in parentheses.
func (l *Lexer) Each(item func()) {
	if !l.Accept("(") {
		item()
		return
	}
	for !l.Accept(")") {
		item()
	}
}

// Parsed applies parse to a token's text. If parse fails, Parsed abandons the request with
// an error that points at the token.
func Parsed[T any](l *Lexer, t Token, label Label, parse func(string) (T, error)) T {
	v, err := parse(t.Text)
	if err != nil {
		l.Fail(label, t, "%v", err)
	}
	return v
}

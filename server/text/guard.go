package text

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// Guard returns why a connection may not be served, or nil. It is asked before each
// request, and is given the token of one that is auth.
type Guard func(ctx context.Context, token string) error

// maxStrangerBytes bounds a request from a peer that has not been let in.
const maxStrangerBytes = 64 << 10

var (
	errAuthForm = protocol.Syntax.Errorf(`expected auth ("TOKEN")`)
	errRefused  = errors.New("the peer is not an admin")
)

// admit parses r if the guard allows. It reports whether r is a request at all, and
// returns an error if the connection is to end after it.
func (s *session) admit(r *request) (bool, error) {
	l, first := protocol.NewLexer(r.text, r.line), protocol.Token{Kind: protocol.Symbol}
	_ = protocol.Catch(func() { first = l.Next() }) // parse meets the same error
	if first.Keyword() != "auth" {
		if s.guard == nil || first.Kind == protocol.End || s.guard(r.ctx, "") == nil {
			return r.parse(s), nil
		}
	} else if r.parse(s); r.err != nil {
		r.err = errAuthForm // and not one that quotes it
	}
	// The text may be a token, which must reach neither the log nor status.
	if r.text = "auth (...)"; s.guard == nil {
		return true, nil
	}
	if err := s.guard(r.ctx, r.token); err != nil {
		r.err = protocol.Forbidden.Errorf(`%v; the first request is auth ("TOKEN")`, err)
		return true, errRefused
	}
	return true, nil
}

func parseAuth(_ *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	r.token = l.Quoted("a token").Text
	l.Expect(")")
	return func() answer { return nil }
}

package text

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Guard returns why a connection may not be served, or nil. It is called before each
// request. The token is that of an auth request, and empty for any other. An error that
// matches [wire.Unavailable] is answered with AGAIN, and any other with FORBIDDEN.
type Guard func(ctx context.Context, token string) error

// maxUnauthenticatedBytes bounds a request from a peer that the guard has not accepted.
const maxUnauthenticatedBytes = 64 << 10

var (
	errAuthForm = protocol.Syntax.Errorf(`expected auth ("TOKEN")`)
	errRefused  = errors.New("the peer is not an admin")
)

// authorizeAndParse parses r if the guard allows it. It reports whether r is a request,
// rather than blanks and comments. An error means that the connection ends after r's reply.
func (s *session) authorizeAndParse(r *request) (isRequest bool, _ error) {
	l := protocol.NewLexer(r.text, r.line)
	first := protocol.Token{Kind: protocol.Symbol}
	_ = protocol.Catch(func() { first = l.Next() }) // r.parse reports the same error.
	isAuth := first.Keyword() == "auth"
	if isAuth {
		r.parse(s)
		if r.err != nil {
			r.err = errAuthForm // The parser's own error might quote the token.
		}
	}
	// The guard is asked only once, since its answer may change at any moment.
	var refusal error
	if s.guard != nil && first.Kind != protocol.End {
		refusal = s.guard(r.ctx, r.token)
	}
	if !isAuth && refusal == nil {
		return r.parse(s), nil
	}
	// The text may be a token, which must reach neither the log nor status.
	r.text = "auth (...)"
	switch {
	case refusal == nil:
		return true, nil
	case errors.Is(refusal, wire.Unavailable):
		r.err = protocol.Again.Errorf("%v", refusal)
	default:
		r.err = protocol.Forbidden.Errorf(`%v; the first request is auth ("TOKEN")`, refusal)
	}
	return true, errRefused
}

func parseAuth(_ *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	r.token = l.Quoted("a token").Text
	l.Expect(")")
	return func() answer { return nil }
}

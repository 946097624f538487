package text

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A request is one command, from its text to its reply.
type request struct {
	text       string
	line, size int
	tokens     int
	verb       string
	received   time.Time

	// echoed are the modifiers that the reply repeats, in order.
	echoed   []string
	id       string
	token    string // of auth
	dateline *protocol.Dateline
	asOf     *pointInTime
	timeout  time.Duration
	limits   limits
	soft     bool // the limits may cut the result short instead of failing it
	levels   []string

	// If the request is relayed, it is sent with the source text of these modifiers, and
	// with its own text from operandsStart on.
	relayedModifiers []string
	operandsStart    int
	relayedCost      string

	ctx    context.Context
	cancel context.CancelFunc // set if the request has an id

	feed *feed // if set, the connection serves this feed after the reply

	// start is called in the order of the requests, and must not wait for the disk. It
	// returns the answer, which is called when it is the request's turn to be answered.
	start  func() answer
	answer answer
	err    error
	ready  bool          // the answer waits for no write
	pooled bool          // the read pool evaluates the request
	reader *cachedReader // belongs to the goroutine that evaluates the request

	settings *settings // as they were when the request started
	account  costAccount
	// If hasReplyDateline is set, database and clock are the dateline to reply with.
	database         uint64
	clock            repo.Clock
	hasReplyDateline bool
}

// An answer adds what follows "ok" to a reply, or fails.
type answer func(*protocol.Reply) error

// A verbParser parses the operands of a request, and returns its start function.
type verbParser func(*session, *request, *protocol.Lexer) (start func() answer)

var verbParsers = map[string]verbParser{
	"auth": parseAuth, "read": parseRead, "write": parseWrite, "dump": parseDump, "restore": parseRestore, "set": parseSet,
	"status": parseStatus, "sync": parseSync, "cancel": parseCancel, "replica": parseReplica, "replica-write": parseReplicaWrite,
	"forward": parseForward,
}

// parse sets r's start function, or else its error. It reports whether r is a request,
// rather than blanks and comments.
func (r *request) parse(s *session) bool {
	l := protocol.NewLexer(r.text, r.line)
	blank := false
	err := protocol.Catch(func() {
		t := l.Next()
		blank = t.Kind == protocol.End && r.err == nil
		if blank {
			return
		}
		parse := verbParsers[t.Keyword()]
		if parse == nil {
			l.Fail(protocol.Syntax, t, "expected read, write, dump, restore, set, status, sync or cancel")
		}
		r.verb = t.Keyword()
		r.parseModifiers(&l)
		r.operandsStart = l.Peek().Start
		protocol.Check(r.err)
		start := parse(s, r, &l)
		if t := l.Next(); t.Kind != protocol.End {
			l.Fail(protocol.Syntax, t, "expected the end of the request, which is a newline")
		}
		r.start = start
	})
	r.tokens = l.Tokens()
	if r.err == nil {
		r.err = err
	}
	return !blank
}

func (r *request) parseModifiers(l *protocol.Lexer) {
	for l.Peek().Kind == protocol.Atom {
		first := l.Peek()
		r.parseModifier(l)
		switch first.Keyword() {
		case "cost", "asof", "timeout":
			r.relayedModifiers = append(r.relayedModifiers, r.text[first.Start:l.Peek().Start])
		}
	}
}

func (r *request) parseModifier(l *protocol.Lexer) {
	t := l.Next()
	name := t.Keyword()
	if !slices.Contains([]string{"id", "dateline", "cost", "asof", "timeout", "loglevel"}, name) {
		l.Fail(protocol.Syntax, t, "expected ( or a modifier: id, dateline, asof, timeout, cost or loglevel")
	}
	soft := false
	if name == "cost" {
		soft = l.Accept("~=")
	}
	if soft {
		r.soft = true
	} else {
		l.Expect("=")
	}
	switch name {
	case "id":
		r.id = l.Word("an id").Text
	case "dateline":
		if t := l.Word("a dateline"); t.Text != "" {
			r.dateline = new(protocol.Parsed(l, t, protocol.Syntax, protocol.ParseDateline))
		}
	case "cost":
		r.limits = protocol.Parsed(l, l.Word("limits, or nothing, in double quotes"), protocol.Syntax, parseLimits)
	case "asof":
		r.asOf = parsePointInTime(l)
		return
	case "timeout":
		r.timeout = time.Duration(min(l.Number(), 1<<32)) * time.Second
		return
	default:
		l.Each(func() { r.levels = append(r.levels, parseLevel(l, l.Word("a log level"))) })
		return
	}
	if !slices.Contains(r.echoed, name) {
		r.echoed = append(r.echoed, name)
	}
}

// has reports whether r has one of the modifiers that are echoed: id, dateline or cost.
func (r *request) has(modifier string) bool { return slices.Contains(r.echoed, modifier) }

// setReplyDateline records which state of the log the reply describes.
func (r *request) setReplyDateline(database uint64, clock repo.Clock) {
	r.database = database
	r.clock = clock
	r.hasReplyDateline = true
}

// parseCancel acts while it parses, so that a cancel does not wait behind its target.
func parseCancel(s *session, r *request, l *protocol.Lexer) func() answer {
	if !r.has("id") {
		l.Fail(protocol.Syntax, l.Peek(), "expected the id= of the request to cancel")
	}
	if l.Accept("(") {
		l.Expect(")")
	}
	if l.Peek().Kind == protocol.End {
		s.cancel(r.id)
	}
	return func() answer { return nil }
}

func parseSync(s *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	l.Expect(")")
	return func() answer {
		upcoming := s.tree.Upcoming(r.ctx)
		return func(reply *protocol.Reply) error {
			s.await(upcoming.Done())
			clock, err := upcoming.Wait()
			if err == nil {
				r.setReplyDateline(upcoming.Snapshot().View().Database(), clock)
			}
			reply.Number(uint64(clock))
			return err
		}
	}
}

// errCancelled is the answer to a request that cancel has stopped.
var errCancelled = protocol.Cancelled.Errorf("the request was cancelled")

func isCancellation(err error) bool { return errors.Is(err, context.Canceled) }

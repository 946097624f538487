package decision

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Kind is the name under which a condition stands in the configuration.
type Kind string

// The kinds.
const (
	Read     Kind = "read"
	Write    Kind = "write"
	Validate Kind = "validate"
	Admin    Kind = "admin"
	Require  Kind = "require"
)

// Kinds lists them all.
var Kinds = [...]Kind{Read, Write, Validate, Admin, Require}

// Error describes a condition that was neither true nor false. Every field comes from
// the configuration or from a fixed list, so there are only so many different ones.
type Error struct {
	Kind Kind
	// Rule is the rule's path. Term is the part of Condition that has failed, if that is known.
	Rule, Condition, Term string
	Cause                 string
	// SignedIn says that the request had a token. Without one, auth.sub fails by design.
	SignedIn bool
}

// logInterval is the least time between two lines for the same error.
const logInterval = time.Minute

// ErrorLog counts every error, and logs each different one at most once a minute.
type ErrorLog struct {
	logger   *slog.Logger
	counts   map[Kind]*atomic.Uint64
	limiters sync.Map // Error → *rate.Sometimes
}

// NewErrorLog returns a log that writes to logger.
func NewErrorLog(logger *slog.Logger) *ErrorLog {
	l := &ErrorLog{logger: logger, counts: map[Kind]*atomic.Uint64{}}
	for _, kind := range Kinds {
		l.counts[kind] = new(atomic.Uint64)
	}
	return l
}

// Count returns how many errors the conditions of a kind have had.
func (l *ErrorLog) Count(kind Kind) uint64 { return l.counts[kind].Load() }

// Add records an error. A nil log drops it.
func (l *ErrorLog) Add(e Error) {
	if l == nil {
		return
	}
	l.counts[e.Kind].Add(1)
	limiter, found := l.limiters.Load(e)
	if !found {
		limiter, _ = l.limiters.LoadOrStore(e, &rate.Sometimes{Interval: logInterval})
	}
	limiter.(*rate.Sometimes).Do(func() {
		l.logger.Warn("a condition has failed, and so denies; winnow rules explain shows what it reads",
			"kind", e.Kind, "rule", e.Rule, "error", e.Cause, "in", e.Term, "condition", e.Condition, "signed_in", e.SignedIn)
	})
}

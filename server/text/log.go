package text

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// The log levels: those that log every request, those that log the refused ones,
// and those that add nothing to the server's own log.
var (
	tracingLevels = []string{"ultra", "verbose", "debug", "detail", "info", "query", "cost", "iterator", "session"}
	failureLevels = []string{"fail"}
	quietLevels   = []string{"overview", "error", "operator-error", "fatal", "tile", "bins", "linksto", "scheduler", "database"}
)

func parseLevel(l *protocol.Lexer, t protocol.Token) string {
	level := strings.ToLower(t.Text)
	if level == "spew" {
		level = "verbose"
	}
	if !slices.Contains(slices.Concat(tracingLevels, failureLevels, quietLevels), level) {
		l.Fail(protocol.Syntax, t, "expected a log level: verbose, debug, detail, info, query, fail, overview, error or fatal")
	}
	return level
}

// parseLogLevels reads the operand of set's loglevel. If the operand names a connection,
// the change leaves the settings alone, and adds to effects a function that sets that
// connection's levels.
func (s *Server) parseLogLevels(l *protocol.Lexer, effects *[]func()) settingChange {
	var levels []string
	var peer string
	l.Each(func() {
		if t := l.Word("a log level"); strings.Contains(t.Text, ":") && peer == "" {
			peer = t.Text
		} else {
			levels = append(levels, parseLevel(l, t))
		}
	})
	return func(o *settings) error {
		if peer == "" {
			o.levels = levels
			return nil
		}
		i := slices.IndexFunc(s.sessions, func(n *session) bool { return n.activity.peer == peer })
		if i < 0 {
			return protocol.Semantics.Errorf("no connection is from %.80s; status (conn) lists them", peer)
		}
		*effects = append(*effects, func() { s.sessions[i].activity.levels.Store(&levels) })
		return nil
	}
}

// levels returns the connection's own log levels, or the server's if it has none.
func (s *session) levels(r *request) []string {
	if own := s.activity.levels.Load(); own != nil && len(*own) > 0 {
		return *own
	}
	return r.settings.levels
}

// traces reports whether a level asks for a request to be logged.
func (s *session) traces(r *request, refused bool) bool {
	wants := func(level string) bool {
		return slices.Contains(tracingLevels, level) || refused && slices.Contains(failureLevels, level)
	}
	return slices.ContainsFunc(r.levels, wants) || slices.ContainsFunc(s.levels(r), wants)
}

// trace logs a request that has been answered, if a level asks for that.
func (s *session) trace(r *request, refusal *protocol.Error) {
	if !s.traces(r, refusal != nil) {
		return
	}
	outcome := "ok"
	if refusal != nil {
		outcome = string(refusal.Label)
	}
	s.log.Info("text request", "peer", s.activity.peer, "request", r.excerpt(), "outcome", outcome, "cost", r.account.report(r.received))
}

func (r *request) excerpt() string {
	const maxBytes = 1024
	return strings.TrimSpace(r.text[:min(len(r.text), maxBytes)])
}

// logOperation records an operator's action in the log and for status (diary).
func (s *Server) logOperation(peer, event string) {
	const kept = 64
	s.log.Info("text operation", "peer", peer, "event", event)
	s.mu.Lock()
	defer s.mu.Unlock()
	entry := fmt.Sprintf("%s %s %s", time.Now().UTC().Format(time.RFC3339), peer, event)
	s.diary = append(s.diary[max(0, len(s.diary)-kept+1):], entry)
}

package text

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// settings are what set changes. They are replaced whole, and last until the
// server stops.
type settings struct {
	access     string
	sync, core bool
	instance   string
	limits     limits
	levels     []string
	// requestTime is the one that set cannot change.
	requestTime time.Duration
}

// The access modes.
const (
	readWrite   = "read-write"
	readOnly    = "read-only"
	restoreOnly = "restore"
	shutdown    = "shutdown"
)

// admit returns why the access mode refuses a verb, if it does.
func (o *settings) admit(verb string) error {
	switch {
	case o.access == shutdown:
		return protocol.Shutdown.Errorf("the server's access is set to shutdown")
	case o.access == restoreOnly && (verb == "read" || verb == "write"):
		return protocol.Restoring.Errorf("the server is being restored; try again shortly")
	case o.access == readOnly && verb == "write":
		return protocol.ReadOnly.Errorf("the server's access is set to read-only")
	}
	return nil
}

// A change is one option of set. It is made under the server's lock.
type change func(*settings) error

func parseSet(s *session, r *request, l *protocol.Lexer) func() answer {
	var changes []change
	var effects []func()
	open := l.Expect("(")
	for !l.Peek().Is(")") {
		t := l.Word("a property")
		l.Expect("=")
		name := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(t.Text))
		if name == "loglevel" {
			changes = append(changes, s.parseLogLevels(l, &effects))
		} else {
			changes = append(changes, parseOption(l, t, name))
		}
	}
	options := l.Source(open, l.Next())
	return func() answer {
		if r.err = s.change(changes, &effects); r.err == nil {
			s.record(s.activity.peer, fmt.Sprintf("set %.200s", options))
			r.settings = s.settings.Load()
		}
		return nil
	}
}

// change makes all of some changes, and then their effects, or none.
func (s *Server) change(changes []change, effects *[]func()) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.settings.Load()
	next := *old
	for _, c := range changes {
		if err := c(&next); err != nil {
			return err
		}
	}
	for _, effect := range *effects {
		effect()
	}
	if next.core != old.core {
		debug.SetTraceback(map[bool]string{true: "crash", false: "single"}[next.core])
	}
	s.tree.RefuseWrites(next.admit("write"))
	s.settings.Store(&next)
	return nil
}

func parseOption(l *protocol.Lexer, property protocol.Token, name string) change {
	var set func(*settings)
	switch name {
	case "access":
		access := parseAccess(l)
		set = func(o *settings) { o.access = access }
	case "sync":
		sync := l.Bool()
		set = func(o *settings) { o.sync = sync }
	case "core":
		core := l.Bool()
		set = func(o *settings) { o.core = core }
	case "logflush":
		l.Bool() // the log is never buffered
		set = func(*settings) {}
	case "cost":
		ls := protocol.Parsed(l, l.Word("limits in double quotes"), protocol.Syntax, parseLimits)
		set = func(o *settings) { o.limits = ls }
	case "instanceid":
		t := l.Word("an instance id")
		if t.Text != "" && !protocol.IsInstanceID(t.Text) {
			l.Fail(protocol.Syntax, t, "an instance id is 1 to 31 letters or digits")
		}
		set = func(o *settings) { o.instance = t.Text }
	default:
		l.Fail(protocol.Semantics, property, "what can be set is access, sync, core, loglevel, logflush, cost and instance-id")
	}
	return func(o *settings) error {
		set(o)
		return nil
	}
}

func parseAccess(l *protocol.Lexer) string {
	t := l.Word("an access mode")
	access := strings.ToLower(t.Text)
	if slices.Contains([]string{"replica", "replica-sync", "archive"}, access) {
		l.Fail(protocol.NotReplica, t, "this server is not a replica")
	}
	if !slices.Contains([]string{readWrite, readOnly, restoreOnly, shutdown}, access) {
		l.Fail(protocol.Syntax, t, "expected read-write, read-only, restore or shutdown")
	}
	return access
}

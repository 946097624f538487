package text

import (
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// settings hold what the set request changes. Each change replaces the whole value, and
// lasts until the server stops.
type settings struct {
	access     string
	sync, core bool
	instance   string
	limits     limits
	levels     []string
	// The set request cannot change these two.
	requestTime time.Duration
	isReplica   bool
}

// The access modes.
const (
	readWrite   = "read-write"
	readOnly    = "read-only"
	restoreOnly = "restore"
	shutdown    = "shutdown"
	replica     = "replica"
	replicaSync = "replica-sync"
	archive     = "archive"
)

// checkAccess returns why the access mode refuses a verb, if it does.
func (o *settings) checkAccess(verb string) error {
	switch {
	case o.access == shutdown:
		return protocol.Shutdown.Errorf("the server's access is set to shutdown")
	case o.access == restoreOnly && (verb == "read" || verb == "write"):
		return protocol.Restoring.Errorf("the server is being restored; try again shortly")
	case (o.access == readOnly || o.access == replicaSync) && verb == "write":
		return protocol.ReadOnly.Errorf("the server's access is set to %s", o.access)
	case o.access == archive && verb == "write":
		return protocol.Archive.Errorf("the server's access is set to archive; write to its master")
	case o.isReplica && verb == "restore":
		return protocol.Replica.Errorf("this server is a replica; restore its master, and it will follow")
	}
	return nil
}

// A settingChange applies one option of a set request. It runs under the server's lock.
type settingChange func(*settings) error

func parseSet(s *session, r *request, l *protocol.Lexer) func() answer {
	var changes []settingChange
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
		r.err = s.applySettings(changes, &effects)
		if r.err == nil {
			s.logOperation(s.activity.peer, fmt.Sprintf("set %.200s", options))
			r.settings = s.settings.Load()
		}
		return nil
	}
}

// applySettings applies the changes and then runs the effects that they have added. If
// any change fails, nothing takes effect.
func (s *Server) applySettings(changes []settingChange, effects *[]func()) error {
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
		traceback := "single"
		if next.core {
			traceback = "crash"
		}
		debug.SetTraceback(traceback)
	}
	if next.isReplica {
		s.upstream.Hold(next.access == replicaSync)
	}
	s.tree.RefuseWrites(next.checkAccess("write"))
	s.settings.Store(&next)
	return nil
}

func parseOption(l *protocol.Lexer, property protocol.Token, name string) settingChange {
	var set func(*settings)
	switch name {
	case "access":
		return parseAccess(l)
	case "sync":
		sync := l.Bool()
		set = func(o *settings) { o.sync = sync }
	case "core":
		core := l.Bool()
		set = func(o *settings) { o.core = core }
	case "logflush":
		l.Bool() // The value is ignored, because the log is never buffered.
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

func parseAccess(l *protocol.Lexer) settingChange {
	t := l.Word("an access mode")
	access := strings.ToLower(t.Text)
	forReplicas := slices.Contains([]string{replica, replicaSync, archive}, access)
	if !forReplicas && !slices.Contains([]string{readWrite, readOnly, restoreOnly, shutdown}, access) {
		l.Fail(protocol.Syntax, t, "expected read-write, read-only, restore, shutdown, replica, replica-sync or archive")
	}
	return func(o *settings) error {
		switch {
		case forReplicas && !o.isReplica:
			return protocol.NotReplica.Errorf("this server is not a replica")
		case access == readWrite && o.isReplica:
			return protocol.Replica.Errorf("this server is a replica, which takes writes with access=replica; to make it a master, start it without --replica-of")
		}
		o.access = access
		return nil
	}
}

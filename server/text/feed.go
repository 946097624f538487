package text

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

const (
	// feedBytes is about the most that a replica is sent at once, unless one commit is more.
	feedBytes = 256 << 10
	// feedHeartbeat is how often an idle replica that has given a checksum hears of its master.
	feedHeartbeat = 2 * time.Second
)

// A feed is what a replica has asked for.
type feed struct {
	log         repo.View
	next        repo.Clock
	checkMaster bool // that this server reaches the write master
	// history is that of the replica's primitives, if it is a Winnow.
	history *History
}

// History identifies a log up to a clock.
type History struct {
	Database uint64     `json:"database"`
	Clock    repo.Clock `json:"clock"`
	Checksum uint64     `json:"checksum"`
}

// HistoryOf returns that of a view, which is not a transaction's.
func HistoryOf(view repo.View) (History, error) {
	checksum, err := view.Checksum()
	return History{view.Database(), view.Clock(), checksum}, err
}

// LeadsTo reports whether a view's log starts with h. Every log starts with an empty one.
func (h History) LeadsTo(view repo.View) (bool, error) {
	own, err := HistoryOf(view.At(h.Clock))
	return own == h || h.Clock == 0, err
}

func parseReplica(s *session, r *request, l *protocol.Lexer) func() answer {
	f, version := new(feed), int64(0)
	open := l.Expect("(")
	for !l.Accept(")") {
		t := l.Next()
		switch name := t.Keyword(); {
		case name == "check-master":
			f.checkMaster = true
		case name == "version" && l.Accept("="):
			version = l.Number()
		case name == "start-id" && l.Accept("="):
			f.next = repo.Clock(l.Number())
		case name == "history" && l.Accept("="):
			f.history = protocol.Parsed(l, l.Quoted("a database id and a checksum"), protocol.Syntax, func(text string) (*History, error) {
				h := new(History)
				_, err := fmt.Sscanf(text, "%x.%x", &h.Database, &h.Checksum)
				return h, err
			})
		default:
			l.Fail(protocol.Syntax, t, "expected version=, start-id=, history= or check-master")
		}
	}
	// The client makes it right, so any later version gets this one.
	if version < 1 {
		l.Fail(protocol.Semantics, open, "a replica has to state its version=, which is 1 or more")
	}
	return func() answer {
		master, err := s.acceptReplica(r.ctx, f)
		s.feeding = err == nil
		if s.feeding {
			r.feed = f
		}
		return func(reply *protocol.Reply) error {
			reply.Open()
			reply.Atom("version=1")
			reply.Modifier("master", master)
			reply.Close()
			return err
		}
	}
}

// acceptReplica checks that a replica can follow this server, and returns where it is to send
// writes. That is empty for this server.
func (s *session) acceptReplica(ctx context.Context, f *feed) (master string, err error) {
	f.log = s.tree.Upcoming(ctx).Snapshot().View()
	err = f.checkHistory()
	if s.upstream == nil {
		return "", err
	}
	// Or a replica that is only ahead of this copy would take itself for diverged.
	if err != nil || f.checkMaster || f.log.Clock() == 0 {
		if err := s.upstream.CatchUp(ctx); err != nil {
			return "", protocol.Again.Errorf("%v", err)
		}
		f.log = s.tree.Snapshot().View()
		err = f.checkHistory()
	}
	if links := s.upstream.Status(); links.MasterURL != "" {
		master = links.WriteURL
	}
	return master, err
}

func (f *feed) checkHistory() error {
	if f.next > f.log.Clock() {
		return protocol.Semantic.Errorf("the replica starts at %d, but the repository has only %d primitives", f.next, f.log.Clock())
	}
	if f.history == nil {
		return nil
	}
	f.history.Clock = f.next
	same, err := f.history.LeadsTo(f.log)
	if err == nil && !same {
		return protocol.Mismatch.Errorf("the replica's first %d primitives are not those of this server", f.next)
	}
	return err
}

var errReplaced = errors.New("a restore has replaced the log")

// serveFeed sends commits, until it has sent all and the replica's requests have ended.
// It reads them from the log as they are taken, so a slow replica delays only itself.
func (s *session) serveFeed(ctx context.Context, f *feed, requests <-chan *request) error {
	heartbeat := time.NewTicker(feedHeartbeat)
	defer heartbeat.Stop()
	s.activity.feeding.Store(true)
	for heartbeatDue := true; s.draining.Err() == nil; {
		superseded, log := s.tree.Latest().Superseded(), s.tree.Snapshot().View()
		err := ctx.Err()
		if !log.SameLog(f.log) {
			err = errReplaced
		} else if s.guard != nil && err == nil {
			err = s.guard(ctx, "")
		}
		if err == nil && (f.next < log.Clock() || heartbeatDue && f.history != nil) {
			err = s.sendCommits(f, log)
		}
		heartbeatDue = false
		if err == nil && f.next < log.Clock() {
			continue
		}
		if err := errors.Join(err, s.out.Flush()); err != nil {
			return err
		}
		select {
		case <-superseded:
		case <-heartbeat.C:
			heartbeatDue = true
		case r, open := <-requests:
			if !open {
				return nil
			}
			s.memoryBudget.Release(r.memoryEstimate())
		case <-s.draining.Done():
		}
	}
	return errors.Join(errStopping, s.out.Flush())
}

func (s *session) sendCommits(f *feed, log repo.View) error {
	tuples, end, err := dump.Commits(log, f.next, feedBytes)
	if err != nil {
		return err
	}
	s.head.Reset()
	s.head.Atom("replica-write")
	if f.history != nil {
		s.head.Modifier("dateline", protocol.FormatDateline("", log.Database(), log.Clock()))
		if s.upstream != nil && s.upstream.Ready() != nil {
			s.head.Modifier("behind", "true")
		}
	}
	f.next = end
	_, err = fmt.Fprintf(s.out, "%s (%s)\n", s.head.Bytes, tuples)
	return err
}

func parseReplicaWrite(*session, *request, *protocol.Lexer) func() answer {
	protocol.NotReplica.Fail("replica-write is what a master sends to its replica, on the connection that the replica has opened")
	return nil
}

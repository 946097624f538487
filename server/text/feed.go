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
	// feedBytes is about the most that is sent to a replica at once. A commit is never split.
	feedBytes = 256 << 10
	// feedHeartbeat is how often an idle master sends an empty message to a replica that
	// has given its history.
	feedHeartbeat = 2 * time.Second
)

// A feed is the stream of commits that a replica has asked for.
type feed struct {
	log         repo.View  // the log when the replica was accepted
	next        repo.Clock // where the next message starts
	checkMaster bool       // refuse the replica unless this server can reach the one that writes
	// history identifies the primitives that the replica has. Only a Winnow sends it.
	history *History
}

// History identifies a log up to a clock.
type History struct {
	Database uint64     `json:"database"`
	Clock    repo.Clock `json:"clock"`
	Checksum uint64     `json:"checksum"`
}

// HistoryOf returns the history of a view, which must not come from a transaction.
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
	f := new(feed)
	var version int64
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
			f.history = protocol.Parsed(l, l.Quoted("a database id and a checksum"), protocol.Syntax, parseHistory)
		default:
			l.Fail(protocol.Syntax, t, "expected version=, start-id=, history= or check-master")
		}
	}
	// A replica that states a later version is answered with version 1, and has to adapt.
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

// parseHistory reads the operand of history=, which leaves out the clock.
func parseHistory(text string) (*History, error) {
	h := new(History)
	_, err := fmt.Sscanf(text, "%x.%x", &h.Database, &h.Checksum)
	return h, err
}

// acceptReplica checks that a replica can follow this server. It returns the address to
// which the replica should send writes, or "" if that is this server.
func (s *session) acceptReplica(ctx context.Context, f *feed) (master string, err error) {
	f.log = s.tree.Upcoming(ctx).Snapshot().View()
	err = f.checkHistory()
	if s.upstream == nil {
		return "", err
	}
	// This server is a copy itself, and catches up before it refuses. Otherwise a replica
	// that is merely ahead of this copy would conclude that it has diverged.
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

// checkHistory returns an error unless the replica's log is a prefix of this server's.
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

// serveFeed sends commits to a replica, until it has sent all of them and the replica has
// closed its side. It reads commits from the log only as fast as the replica takes them,
// so a slow replica delays only itself.
func (s *session) serveFeed(ctx context.Context, f *feed, requests <-chan *request) error {
	heartbeat := time.NewTicker(feedHeartbeat)
	defer heartbeat.Stop()
	s.activity.feeding.Store(true)
	heartbeatDue := true
	for s.draining.Err() == nil {
		// Taking the channel before the snapshot ensures that no commit is missed.
		superseded := s.tree.Latest().Superseded()
		log := s.tree.Snapshot().View()
		err := s.checkFeed(ctx, f, log)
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

// checkFeed returns why a feed has to end, or nil.
func (s *session) checkFeed(ctx context.Context, f *feed, log repo.View) error {
	if !log.SameLog(f.log) {
		return errReplaced
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.guard != nil {
		return s.guard(ctx, "")
	}
	return nil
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

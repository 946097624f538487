package text

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
	"github.com/winnow-sync/winnow/server/tree"
)

// pendingWrites returns a marker behind the writes that r must see, or nil if all of them
// are on disk. Those are the connection's earlier writes, and any connection's writes that
// were answered before their sync.
func (s *session) pendingWrites(r *request) *tree.Upcoming {
	unsynced := s.unsynced.Load()
	if (s.lastWrite == nil || isClosed(s.lastWrite.Done())) && (unsynced == nil || isClosed(unsynced.Done())) {
		return nil
	}
	return s.tree.Upcoming(r.ctx)
}

// readStarter returns the start function of a request that reads. The read sees the
// connection's earlier writes and none of its later ones, even if those have been
// committed by the time it is evaluated.
func (s *session) readStarter(r *request, read func(template.Store, *protocol.Reply) error) func() answer {
	return func() answer {
		// The order matters: a write that finishes between these calls is in the snapshot.
		upcoming := s.pendingWrites(r)
		snapshot := s.tree.Snapshot()
		r.ready = upcoming == nil
		return func(reply *protocol.Reply) error {
			if upcoming != nil {
				s.await(upcoming.Done())
				snapshot = upcoming.Snapshot()
			}
			r.setReplyDateline(snapshot.View().Database(), snapshot.View().Clock())
			return r.measure(func() error {
				var from template.Store = store{snapshot}
				clock, err := r.asOf.clock(from, &r.account.Meter)
				if err != nil {
					return err
				}
				if clock < r.clock {
					from = from.At(clock)
				}
				return read(from, reply)
			})
		}
	}
}

func parseRead(s *session, r *request, l *protocol.Lexer) func() answer {
	read := protocol.Must(template.ParseRead(l))
	return s.readStarter(r, func(from template.Store, reply *protocol.Reply) error {
		return r.reader.readerFor(from).Read(read, &r.account.Meter, reply)
	})
}

// A cachedReader reuses one template reader for consecutive reads of the same view. The
// reader pins files and memory of the store, so it is closed whenever no read is waiting.
type cachedReader struct {
	reader *template.Reader
	view   repo.View
}

func (c *cachedReader) readerFor(from template.Store) *template.Reader {
	if view := from.View(); c.reader == nil || view != c.view {
		c.close()
		c.reader = template.NewReader(from)
		c.view = view
	}
	return c.reader
}

func (c *cachedReader) close() {
	if c.reader != nil {
		_ = c.reader.Close() // Close can only repeat an error that a read has reported.
		*c = cachedReader{}
	}
}

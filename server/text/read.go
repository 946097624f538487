package text

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
	"github.com/winnow-sync/winnow/server/tree"
)

// pendingWrites returns the point that a request must see up to, if that is not on
// disk yet: the connection's earlier writes, and any that were answered early.
func (s *session) pendingWrites(r *request) *tree.Upcoming {
	unsynced := s.unsynced.Load()
	if (s.lastWrite == nil || isClosed(s.lastWrite.Done())) && (unsynced == nil || isClosed(unsynced.Done())) {
		return nil
	}
	return s.tree.Upcoming(r.ctx)
}

// readStarter starts a request that reads. It sees the writes before it and none of
// those after it, however far ahead they are when its turn comes.
func (s *session) readStarter(r *request, read func(template.Store, *protocol.Reply) error) func() answer {
	return func() answer {
		// In this order: a write that lands between the two is then in the snapshot.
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

// A cachedReader serves one read after another while they are of the same view. It holds
// on to files and memory of the store, so it is closed when no read is waiting.
type cachedReader struct {
	reader *template.Reader
	view   repo.View
}

func (k *cachedReader) readerFor(from template.Store) *template.Reader {
	if view := from.View(); k.reader == nil || view != k.view {
		k.close()
		k.reader = template.NewReader(from)
		k.view = view
	}
	return k.reader
}

func (k *cachedReader) close() {
	if k.reader != nil {
		_ = k.reader.Close() // it repeats the error that a read has had
		*k = cachedReader{}
	}
}

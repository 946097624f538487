package text

import (
	"errors"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
	"github.com/winnow-sync/winnow/server/tree"
)

// commit queues a request's write, and returns the answer that waits for it. If the write
// succeeds, the answer calls onSuccess to fill in the reply.
func (s *session) commit(r *request, mode repo.Mode, write func(txn, *template.Writer) error, onSuccess func(*protocol.Reply)) answer {
	var database uint64
	showsCost := r.measured() || s.traces(r, true)
	if mode == repo.Unhurried {
		s.unsyncedOrder.Lock()
		defer s.unsyncedOrder.Unlock()
	}
	c := s.tree.SubmitAs(r.ctx, mode, func(x *tree.Txn) error {
		return r.measure(func() error {
			w := template.NewWriter(txn{x}, &r.account.Meter)
			postingsBefore := postingsWritten(x, showsCost)
			err := write(txn{x}, w)
			err = errors.Join(err, w.Close())
			database = x.View().Database()
			r.account.postingsWritten = int64(postingsWritten(x, showsCost) - postingsBefore)
			if err != nil {
				return err
			}
			return r.account.check(r)
		})
	})
	s.lastWrite = c
	if mode == repo.Unhurried {
		s.unsynced.Store(c)
	}
	return func(reply *protocol.Reply) error {
		s.await(c.Applied())
		clock, err := c.Outcome()
		if err == nil {
			r.setReplyDateline(database, clock)
			onSuccess(reply)
		}
		return err
	}
}

// postingsWritten counts a transaction's index entries. Counting has to work them out, so a
// request whose cost is neither measured nor logged gets zero.
func postingsWritten(x *tree.Txn, showsCost bool) int {
	if !showsCost {
		return 0
	}
	return x.View().PostingsWritten()
}

func parseWrite(s *session, r *request, l *protocol.Lexer) func() answer {
	write := protocol.Must(template.ParseWrite(l))
	return func() answer {
		if relayed := s.relay(r); relayed != nil {
			return relayed
		}
		mode := repo.Prompt
		if !r.settings.sync {
			mode = repo.Unhurried
		}
		return s.commit(r, mode, func(x txn, w *template.Writer) error {
			asOf, err := r.asOf.clock(x, &r.account.Meter)
			if err != nil {
				return err
			}
			return w.Write(write, asOf)
		}, write.Reply)
	}
}

package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

// copyBytes is about the most that a copy gathers for one sync of its disk.
const copyBytes = 1 << 20

var (
	errDiverged = errors.New("this server holds another history")
	errHeld     = errors.New("the copy is held")
)

// A stretch is whole commits from the source, which may begin before the copy's end.
type stretch struct {
	start    repo.Clock
	tuples   []dump.Tuple
	database uint64
	replaces bool
	bytes    int
}

func (s *stretch) end() repo.Clock { return s.start + repo.Clock(len(s.tuples)) }

// read adds the tuples that come next.
func (s *stretch) read(l *protocol.Lexer) {
	for l.Peek().Is("(") {
		s.tuples = append(s.tuples, dump.Latest.Parse(l))
	}
	s.bytes += l.Peek().Start
}

// copy writes a stretch, all or none of it, and leaves it empty at its end.
func (n *Node) copy(ctx context.Context, s *stretch) error {
	if len(s.tuples) == 0 && !s.replaces {
		return nil
	}
	err := errHeld
	for errors.Is(err, errHeld) {
		err = n.awaitRelease(ctx)
		if err != nil {
			break
		}
		// Replacing nothing would reset clients for nothing.
		_, err = n.Copy(ctx, s.replaces && n.Latest().Clock() > 0, func(x *tree.Txn) error {
			// In the commit's turn, so that none gets past a sync that follows the hold.
			if now, _ := n.look(); now.held {
				return errHeld
			}
			return protocol.Catch(func() { s.writeTo(x) })
		}).Wait()
	}
	*s = stretch{start: s.end(), database: s.database}
	return err
}

func (n *Node) awaitRelease(ctx context.Context) error {
	_, err := n.until(ctx, func(s standing) bool { return !s.held })
	return err
}

func (s *stretch) writeTo(x *tree.Txn) {
	had := x.View().Clock()
	if s.start > had {
		protocol.Check(fmt.Errorf("the source has left out the primitives from %d to %d", had, s.start))
	}
	if had == 0 {
		protocol.Check(x.Adopt(s.database))
	}
	for i := range s.tuples {
		t, id := &s.tuples[i], repo.ID(s.start)+repo.ID(i)+1
		if repo.Clock(id) > had {
			t.Resolve(x.View())
			protocol.Must(x.Restore(t.Primitive))
		} else if protocol.Catch(func() { t.Resolve(x.View()) }) != nil || !dump.Latest.Repeats(t, protocol.Must(x.View().Get(id))) {
			protocol.Check(errDiverged)
		}
	}
}

// rebuild empties a copy whose history the source does not have. That may be the last
// copy of it, so it is kept first.
func (n *Node) rebuild(ctx context.Context) error {
	n.noteBehind()
	if err := n.awaitRelease(ctx); err != nil {
		return err
	}
	kept, err := os.MkdirTemp(n.folder, "diverged-"+time.Now().UTC().Format("2006-01-02-"))
	if err == nil {
		r, w := io.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			_ = w.CloseWithError(n.Backup(w)) // which cannot fail
		}()
		_, err = repo.Unpack(kept, r)
		_ = r.Close()
		<-done
	}
	if err != nil {
		return fmt.Errorf("%w, and cannot keep it aside: %w", errDiverged, errors.Join(err, os.RemoveAll(kept)))
	}
	n.log.Error("the source has another history; rebuilding from it", "clock", n.Latest().Clock(), "kept", filepath.Clean(kept))
	return n.copy(ctx, &stretch{replaces: true, database: n.Snapshot().View().Database()})
}

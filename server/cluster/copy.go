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

// maxBatchBytes is the size at which a batch is written, even if the source has more to send.
const maxBatchBytes = 1 << 20

var (
	errDiverged = errors.New("this server holds another history")
	errHeld     = errors.New("the copy is held")
)

// A batch is whole commits from the source, which are written with one sync of the disk. It may
// start before the end of the copy. The overlap is then compared, not written.
type batch struct {
	start    repo.Clock // the source's clock before the first tuple
	tuples   []dump.Tuple
	database uint64
	replaces bool // whether the batch replaces all that the copy holds
	bytes    int  // about the size of the tuples as text
}

func (b *batch) end() repo.Clock { return b.start + repo.Clock(len(b.tuples)) }

// parseTuples adds the tuples that come next in l. It must run under protocol.Catch.
func (b *batch) parseTuples(l *protocol.Lexer) {
	for l.Peek().Is("(") {
		b.tuples = append(b.tuples, dump.Latest.Parse(l))
	}
	b.bytes += l.Peek().Start
}

// flush writes all of a batch to the copy, or none of it. In either case it leaves the batch
// empty, and starting where it ended.
func (n *Node) flush(ctx context.Context, b *batch) error {
	if len(b.tuples) == 0 && !b.replaces {
		return nil
	}
	err := n.commitBatch(ctx, b)
	*b = batch{start: b.end(), database: b.database}
	return err
}

// commitBatch commits a batch as soon as the copy is not held.
func (n *Node) commitBatch(ctx context.Context, b *batch) error {
	for {
		if err := n.awaitNotHeld(ctx); err != nil {
			return err
		}
		// Replacing an empty log would reset clients needlessly.
		replace := b.replaces && n.Latest().Clock() > 0
		commit := n.Copy(ctx, replace, func(x *tree.Txn) error {
			// The hold is checked again inside the transaction, so that no commit can land after
			// a sync request that follows the hold.
			if n.state().held {
				return errHeld
			}
			return protocol.Catch(func() { b.writeTo(x) })
		})
		if _, err := commit.Wait(); !errors.Is(err, errHeld) {
			return err
		}
	}
}

func (n *Node) awaitNotHeld(ctx context.Context) error {
	_, err := n.awaitState(ctx, func(s nodeState) bool { return !s.held })
	return err
}

// writeTo appends the tuples that the copy lacks, and checks that it has the others. It must run
// under protocol.Catch.
func (b *batch) writeTo(x *tree.Txn) {
	local := x.View().Clock()
	if b.start > local {
		protocol.Check(fmt.Errorf("the source has left out the primitives from %d to %d", local, b.start))
	}
	if local == 0 {
		protocol.Check(x.Adopt(b.database))
	}
	for i := range b.tuples {
		t := &b.tuples[i]
		id := repo.ID(b.start) + repo.ID(i) + 1
		if repo.Clock(id) <= local {
			checkOverlap(x, id, t)
			continue
		}
		t.Resolve(x.View())
		protocol.Must(x.Restore(t.Primitive))
	}
}

// checkOverlap aborts with errDiverged unless the copy's primitive id equals the tuple.
func checkOverlap(x *tree.Txn, id repo.ID, t *dump.Tuple) {
	if err := protocol.Catch(func() { t.Resolve(x.View()) }); err != nil {
		protocol.Check(errDiverged)
	}
	stored := protocol.Must(x.View().Get(id))
	if !dump.Latest.Repeats(t, stored) {
		protocol.Check(errDiverged)
	}
}

// rebuild empties a copy whose history the source does not have. No other server may have that
// history either, so rebuild first saves it in a new folder.
func (n *Node) rebuild(ctx context.Context) error {
	n.markBehind()
	if err := n.awaitNotHeld(ctx); err != nil {
		return err
	}
	folder, err := os.MkdirTemp(n.folder, "diverged-"+time.Now().UTC().Format("2006-01-02-"))
	if err == nil {
		err = n.saveTo(folder)
	}
	if err != nil {
		removeErr := os.RemoveAll(folder)
		return fmt.Errorf("%w, and cannot keep it aside: %w", errDiverged, errors.Join(err, removeErr))
	}
	n.log.Error("the source has another history; rebuilding from it", "clock", n.Latest().Clock(), "kept", filepath.Clean(folder))
	return n.flush(ctx, &batch{replaces: true, database: n.Snapshot().View().Database()})
}

// saveTo unpacks a backup of the copy into an empty folder.
func (n *Node) saveTo(folder string) error {
	r, w := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		err := n.Backup(w)
		_ = w.CloseWithError(err) // Closing a pipe never fails.
	}()
	_, err := repo.Unpack(folder, r)
	_ = r.Close()
	<-done
	return err
}

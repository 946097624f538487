package tree_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

// census counts the primitives that are live and newest: those in the tree, and
// those that wait to be swept.
func (f fixture) census(s *tree.Snapshot) (attached, detached int) {
	view := s.View()
	for id := repo.ID(1); id <= repo.ID(view.Clock()); id++ {
		p, err := view.Get(id)
		next, nextErr := view.Next(id)
		_, gone, goneErr := s.Standing(&p)
		f.must(errors.Join(err, nextErr, goneErr))
		switch {
		case !p.Live || next != 0:
		case gone:
			detached++
		default:
			attached++
		}
	}
	return attached, detached
}

func (f fixture) awaitClock(clock graph.Clock) {
	f.t.Helper()
	giveUp := time.After(time.Minute) // this only turns a hang into a failure
	for view := f.Latest(); view.Clock() < clock; view = f.Latest() {
		select {
		case <-view.Superseded():
		case <-giveUp:
			f.t.Fatalf("the tree stays at clock %d, and does not reach %d", view.Clock(), clock)
		}
	}
}

// large makes a branch with largeNodes nodes under it, on three levels.
func large() graph.Write { return rows(0, 3, rows(0, 500, one().At("x"))) }

const largeNodes = 3 + 3*500*2

func TestASmallBranchIsSweptInTheCommitThatDeletesIt(t *testing.T) {
	f := open(t)
	before := f.put(`{"a":{"b":{"c":1},"d":2},"kept":1}`)
	if after := f.put(`{"a":null}`); after != before+4 {
		t.Errorf("%d tombstones for 4 nodes", after-before)
	}
	if attached, detached := f.census(f.Snapshot()); attached != 2 || detached != 0 {
		t.Errorf("%d attached and %d detached, want the root and one leaf", attached, detached)
	}
}

func TestALargeBranchIsGoneAtOnceAndSweptInBoundedCommits(t *testing.T) {
	f := open(t)
	full := f.write(large().At("big"))
	replaced := f.put(`{"big":{"$replace":{"000002":{"000499":{"x":"new"}}}}}`)
	if attached, detached := f.census(f.Snapshot().At(replaced)); attached != 5 || detached != largeNodes-1000 {
		t.Errorf("%d attached and %d detached after the first commit", attached, detached)
	}
	swept := full + 4 + largeNodes
	f.awaitClock(swept)
	if attached, detached := f.census(f.Snapshot()); attached != 5 || detached != 0 || f.Latest().Clock() != swept {
		t.Errorf("%d attached and %d detached at clock %d", attached, detached, f.Latest().Clock())
	}
	for clock := swept; clock > replaced; {
		previous := f.asOf(clock - 1)
		if clock-previous.Clock() > 1000 {
			t.Errorf("one commit swept %d nodes", clock-previous.Clock())
		}
		f.expect(f.asOf(clock), `{"big":1}`, `{"big":{"000002":{"000499":{"x":"new"}}}}`)
		clock = previous.Clock()
	}
	f.expect(f.asOf(full), `{"big":{"000002":[{"last":1},1]}}`, `{"big":{"000002":[{"$key":"000499","x":1}]}}`)
	// Sweeping is no change to the path that was reused.
	f.put(`{"big":{"000002":{"$if":%d}},"$if":%[1]d}`, replaced)
}

func TestSweepingGoesOnAfterACrash(t *testing.T) {
	fs := vfs.NewCrashableMem()
	f := openOn(t, fs, 0)
	full := f.write(large().At("big"))

	// The disk is copied on the writer's goroutine, so no sweep is under way. The
	// deletion fills its group, which is thus on the disk before the copy.
	var crashed vfs.FS
	held := make(chan struct{})
	f.Submit(t.Context(), func(*tree.Txn) error { <-held; return nil })
	padding := graph.Set(graph.String(strings.Repeat("-", tree.MaxValueBytes)))
	deletion := f.Write(t.Context(), graph.Merge(map[string]graph.Write{"big": graph.Delete(), "padding": rows(0, 4, padding)}))
	crash := f.Submit(t.Context(), func(*tree.Txn) error {
		crashed = fs.CrashClone(vfs.CrashCloneCfg{})
		return nil
	})
	close(held)
	deleted, err := deletion.Wait()
	_, crashErr := crash.Wait()
	f.must(errors.Join(err, crashErr))

	f = openOn(t, crashed, 0)
	if _, detached := f.census(f.Snapshot().At(deleted)); f.Latest().Clock() < deleted || detached == 0 {
		t.Fatalf("the crash at clock %d left nothing to sweep", f.Latest().Clock())
	}
	f.put(`{"big":{"000000":1}}`)
	f.awaitClock(full + 6 + 2 + largeNodes)
	if attached, detached := f.census(f.Snapshot()); attached != 8 || detached != 0 {
		t.Errorf("%d attached and %d detached", attached, detached)
	}
	f.expect(f.Latest(), `{"big":1}`, `{"big":{"000000":1}}`)
}

package text_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/winnow-sync/winnow/server/tree"
)

// A disk counts the syncs of the store's log, and holds them while it is locked.
type disk struct {
	sync.RWMutex
	syncs atomic.Int64
}

func openOnDisk(t *testing.T) (*fixture, *disk) {
	d := new(disk)
	return openOn(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
			d.RLock()
			defer d.RUnlock()
			d.syncs.Add(1)
		}
		return nil
	}))), d
}

// holdWriter keeps every write in the queue until release is called.
func (f *fixture) holdWriter() (release func()) {
	held, released := make(chan struct{}), make(chan struct{})
	f.tree.Submit(f.t.Context(), func(*tree.Txn) error {
		close(held)
		<-released
		return nil
	})
	<-held
	return sync.OnceFunc(func() { close(released) })
}

// awaitStarted returns once all requests sent so far have been started. They start
// in order, and a set takes effect when it starts.
func (c *connection) awaitStarted() {
	c.send(`set (instance-id="started")`)
	for c.ask("status (instance-id)") != `ok ("started")` { //nolint:revive // Each round trip yields.
	}
}

func TestPipelinedReadsSeeEarlierWritesAndNoLaterOnes(t *testing.T) {
	for _, setting := range []string{"set (sync=true)", "set (sync=false)"} {
		f := open(t)
		requests, want := []string{setting}, []string{"ok"}
		for i := range 300 {
			requests = append(requests, `write (name="n")`, `write (guid=@9999)`, fmt.Sprintf(`read id=%d dateline="" (name="n" result=count)`, i), "nonsense")
			want = append(want, fmt.Sprintf("ok (@%d)", i), "error SEMANTICS", fmt.Sprintf(`ok id="%d" dateline="@%d" %[2]d`, i, i+1), "error SYNTAX")
		}
		for i, got := range f.pipeline(requests...) {
			if !replyMatches(got, want[i]) {
				t.Fatalf("after %s, reply %d is %s, want %s", setting, i, got, want[i])
			}
		}
	}
}

func TestPipelinedReadsForgetTypesThatHaveChanged(t *testing.T) {
	const read = `read (type="moth" optional result=count)`
	got := open(t).pipeline(read, `write ("moth")`, read, `restore ("6" 0 0)`, `write ("wasp")`, read, `read (guid=@9 result=type)`)
	if want := `ok 0|ok (@9)|ok 1|ok|ok (@9)|ok 0|ok "wasp"`; strings.Join(got, "|") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func TestPipelinedWritesShareASync(t *testing.T) {
	f, d := openOnDisk(t)
	c := f.connect()
	release := f.holdWriter()
	defer release()
	c.send(numbered(100, `write (value="#" unique=value)`)...)
	c.send(`write (value="7" unique=value)`, `read (result=count)`, `write ()`)
	c.awaitStarted()
	before := d.syncs.Load()
	release()
	for i := range 100 {
		c.expectNext(fmt.Sprintf("ok (@%d)", i))
	}
	for _, want := range []string{"error EXISTS", "ok 100", "ok (@100)"} {
		c.expectNext(want)
	}
	if syncs := d.syncs.Load() - before; syncs != 1 {
		t.Errorf("the writes took %d syncs, want 1", syncs)
	}
}

func TestWithoutSyncOnlyTheReplyIsEarly(t *testing.T) {
	f, d := openOnDisk(t)
	f.load("set (sync=false)")
	d.Lock()
	f.expect(`write (path="early" value="v")`, "ok (@1)")
	if clock := f.tree.Latest().Clock(); clock != 0 {
		t.Errorf("the tree shows clock %d before the disk has it", clock)
	}
	other := f.connect()
	other.send(`read (path="early" result=value)`, "sync ()")
	d.Unlock()
	other.expectNext(`ok "v"`)
	other.expectNext("ok 2")
	if clock := f.tree.Latest().Clock(); clock != 2 {
		t.Errorf("the tree is at %d after sync, want 2", clock)
	}
}

func TestConnectionsDoNotLoseEachOthersWrites(t *testing.T) {
	f := open(t)
	f.load("set (sync=false)")
	var working sync.WaitGroup
	for range 4 {
		working.Go(func() { f.pipeline(numbered(100, `write (name="slot" value="#" key=(name value))`)...) })
	}
	working.Wait()
	f.expect("read (newest>=0 result=count)", "ok 100")
}

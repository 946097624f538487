package vertex

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

// A fixture is an API on a disk that can lose power. It collects only when told to.
type fixture struct {
	*API
	t    *testing.T
	disk *vfs.MemFS
}

func open(t *testing.T, disk *vfs.MemFS) fixture {
	t.Helper()
	f := fixture{t: t, disk: disk}
	quiet := slog.New(slog.DiscardHandler)
	opened, err := tree.Open("data", repo.Options{FS: disk, Logger: quiet})
	f.must(err)
	f.API, err = New(opened, Options{Logger: quiet})
	f.must(err)
	t.Cleanup(func() {
		f.Close()
		f.must(opened.Close())
	})
	return f
}

func newFixture(t *testing.T) fixture {
	f := open(t, vfs.NewCrashableMem())
	f.Close()
	return f
}

// crashed returns what a power loss would leave, with its collector running.
func (f fixture) crashed() fixture { return open(f.t, f.disk.CrashClone(vfs.CrashCloneCfg{})) }

func (f fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func owner() (*access.Viewer, error) { return access.Owner(), nil }

// act returns an action from its name, and its members' names and values in turn.
func act(name string, members ...any) Args {
	action := Args{"do": name}
	for ; len(members) > 0; members = members[2:] {
		action[members[0].(string)] = members[1]
	}
	return action
}

func at(path string) []string { return strings.Split(path, "/") }

func (f fixture) do(actions ...Args) string {
	f.t.Helper()
	body, err := json.Marshal(actions)
	f.must(err)
	status, reply, err := f.Answer(f.t.Context(), nil, body, owner)
	f.must(err)
	if status != 200 {
		f.t.Fatalf("%.300s", reply)
	}
	return string(reply)
}

// fill makes nodes under a path, each with a value.
func (f fixture) fill(path string, from, to int) {
	var actions []Args
	for i := from; i < to; i++ {
		actions = append(actions, act("mk", "path", at(fmt.Sprintf("%s/%05d/n", path, i)), "meta", Args{"type": "Number", "data": i}))
	}
	f.do(actions...)
}

func (f fixture) count(path ...string) (n int) {
	for range f.tree.Snapshot().Root().Get(path...).Children() {
		n++
	}
	return n
}

func (f fixture) expectNodes(nodes int) {
	f.t.Helper()
	if got := f.count(nodesPath...); got != nodes {
		f.t.Fatalf("there are %d nodes, want %d", got, nodes)
	}
}

func (f fixture) isDue() bool { return f.tree.Snapshot().Root().Get(duePath...).Exists() }

func (f fixture) slot(id, name string) graph.Value {
	link, _ := f.tree.Snapshot().Root().Get(slotPath(id, name)...).Value()
	return link
}

package repo_test

import (
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/winnow-sync/winnow/server/repo"
)

func TestADiskThatFailsAtAnyStepOfClosingLosesNothing(t *testing.T) {
	const commits = 8
	value := func(i int) string { return fmt.Sprint(i, strings.Repeat("x", 50_000)) }
	for steps := int64(0); ; steps++ {
		var closing atomic.Bool
		var taken atomic.Int64
		healthy := vfs.NewMem()
		quiet := slog.New(slog.DiscardHandler)
		failing := errorfs.Wrap(healthy, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if closing.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && taken.Add(1) > steps {
				return errorfs.ErrInjected
			}
			return nil
		}))
		r := must(repo.Open("data", repo.Options{FS: failing, Logger: quiet}))
		for i := range commits {
			must(appendAll(r, repo.Primitive{Live: true, Value: repo.NewText(value(i))}).Wait())
		}
		closing.Store(true)
		_ = r.Close() // Close may report the injected failure.

		r = must(repo.Open("data", repo.Options{FS: healthy, Logger: quiet}))
		for i := range commits {
			if p, err := r.Latest().Get(repo.ID(i + 1)); err != nil || p.Value.String != value(i) {
				t.Fatalf("after %d steps, commit %d reads as %.10q: %v", steps, i, p.Value.String, err)
			}
		}
		must(0, r.Close())
		if taken.Load() <= steps {
			return
		}
	}
}

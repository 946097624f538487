package repo

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openQuietly(t *testing.T, fs vfs.FS) *Repo {
	t.Helper()
	r, err := Open("data", Options{FS: fs, MemTableBytes: 256 << 10, Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	t.Cleanup(func() { _ = r.Close() }) // Some tests break the disk.
	return r
}

// appendRows commits primitives that share some terms and have others to themselves.
func appendRows(t *testing.T, r *Repo, mode Mode, name string, count int) error {
	_, err := r.SubmitAs(t.Context(), mode, func(tx *Tx) error {
		for range count {
			value := fmt.Sprintf("a value with a long start, %d of %d", tx.Clock(), tx.Clock()%3)
			if _, err := tx.Append(Primitive{Name: NewText(name), Value: NewText(value), Live: true}); err != nil {
				return err
			}
		}
		return nil
	}).Wait()
	return err
}

// compareWithLog compares all that a search of a view finds with the terms of its primitives.
func compareWithLog(v View) error {
	var want, got []string
	for id := ID(1); Clock(id) <= v.Clock(); id++ {
		p, err := v.Get(id)
		if err != nil {
			return err
		}
		eachTerm(nil, &p, func(t []byte) { want = append(want, fmt.Sprintf("%s\x00%09d", t, id)) })
	}
	slices.Sort(want)
	want = slices.Compact(want)
	reader := v.NewReader()
	err := reader.Terms(term.Span{From: "\x01", To: "\xff"}, false, Range{Last: math.MaxUint32}, func(t []byte, id ID) bool {
		got = append(got, fmt.Sprintf("%s\x00%09d", t, id))
		return true
	})
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("a search at clock %d finds %d postings, which are not the log's %d", v.Clock(), len(got), len(want))
	}
	return errors.Join(err, reader.Close())
}

func backlog(r *Repo) Clock {
	latest := r.Latest()
	return latest.clock - Clock(latest.history.terms.watermark.Load())
}

func formatOf(t *testing.T, fs vfs.FS, dir string) string {
	t.Helper()
	f, err := fs.Open(fs.PathJoin(dir, formatFile))
	if err != nil {
		return err.Error()
	}
	text, err := io.ReadAll(f)
	check(t, errors.Join(err, f.Close()))
	return string(text)
}

// expectComplete checks a closed folder as a version that knows no watermark would read it.
func expectComplete(t *testing.T, fs vfs.FS, dir string) {
	t.Helper()
	if format := formatOf(t, fs, dir); format != "winnow format 1\n" {
		t.Fatalf("the folder has %q", format)
	}
	db, err := pebble.Open(fs.PathJoin(dir, storeFolder), &pebble.Options{FS: fs, Logger: storeLogger{slog.New(slog.DiscardHandler)}})
	check(t, err)
	defer db.Close()
	if _, found, err := fetch(db, []byte{watermarkSpace}); found || err != nil {
		t.Fatalf("the folder has a watermark, which that version would leave behind: %v", err)
	}
	if end, err := readHead(db); err == nil { // A new folder may have no head yet.
		check(t, compareWithLog(View{history: (&Repo{db: db}).newHistory(end, end.clock, 0)}.Latest()))
	}
}

// Tests that need a backlog run under synctest, whose clock keeps it from ageing.

func TestASearchCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := openQuietly(t, vfs.NewMem())
		check(t, appendRows(t, r, Prompt, "a", 70))
		if backlog(r) != 70 {
			t.Fatalf("the backlog is %d; a commit should store no postings", backlog(r))
		}
		check(t, compareWithLog(r.Latest().At(30)))
		check(t, compareWithLog(r.Latest()))

		check(t, appendRows(t, r, Prompt, "a", 5))
		_, err := r.Submit(t.Context(), func(tx *Tx) error {
			_, err := tx.Append(Primitive{Name: NewText("a")})
			return errors.Join(err, compareWithLog(tx.View))
		}).Wait()
		check(t, err)

		erased := r.Latest()
		check(t, appendRows(t, r, Erasing, "b", 3))
		check(t, compareWithLog(erased))
		check(t, compareWithLog(r.Latest()))
	})
}

func TestTheBacklogIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := openQuietly(t, vfs.NewMem())
		for limit, reach := range map[string]func(){
			"primitives": func() { check(t, appendRows(t, r, Prompt, "a", maxBacklogPrimitives)) },
			"bytes": func() {
				_, err := r.Submit(t.Context(), func(tx *Tx) error {
					_, err := tx.Append(Primitive{Value: NewText(strings.Repeat("x", maxBacklogBytes))})
					return err
				}).Wait()
				check(t, err)
			},
			"age": func() {
				check(t, appendRows(t, r, Prompt, "a", 1))
				time.Sleep(maxBacklogAge)
			},
		} {
			reach()
			synctest.Wait()
			if backlog(r) != 0 {
				t.Errorf("at the limit of %s, the backlog stays at %d", limit, backlog(r))
			}
		}
	})
}

func TestSearchesAreExactAmongWritesAndErasures(t *testing.T) {
	r := openQuietly(t, vfs.NewMem())
	var searches sync.WaitGroup
	defer searches.Wait()
	for i := range 60 {
		mode := Prompt
		if i%10 == 9 {
			mode = Erasing
		}
		check(t, appendRows(t, r, mode, fmt.Sprint(i), 7))
		view := r.Latest()
		searches.Go(func() {
			if err := compareWithLog(view); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestSearchesAreExactOnceTheDiskHasFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var full atomic.Bool
		healthy := vfs.NewMem()
		disk := errorfs.Wrap(healthy, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if full.Load() && (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpCreate && !strings.HasSuffix(op.Path, "LOCK")) {
				return errorfs.ErrInjected
			}
			return nil
		}))
		r := openQuietly(t, disk)
		check(t, appendRows(t, r, Prompt, "stored", 5))
		check(t, compareWithLog(r.Latest()))
		check(t, appendRows(t, r, Prompt, "backlog", 5))
		full.Store(true)
		for _, fs := range []vfs.FS{disk, healthy} {
			if err := appendRows(t, r, Prompt, "refused", 5); !errors.Is(err, ErrFailed) {
				t.Fatalf("got %v, want %v", err, ErrFailed)
			}
			check(t, compareWithLog(r.Latest()))
			check(t, r.Close())
			if format := formatOf(t, healthy, "data"); format != "winnow format 2\n" {
				t.Fatalf("a folder with a backlog has %q", format)
			}
			r = openQuietly(t, fs)
		}
		check(t, r.Close())
		expectComplete(t, healthy, "data")
	})
}

func TestABackupHasNoBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := openQuietly(t, vfs.NewMem())
		check(t, appendRows(t, r, Prompt, "stored", 70))
		check(t, compareWithLog(r.Latest()))
		check(t, appendRows(t, r, Prompt, "backlog", 70))
		var backup bytes.Buffer
		check(t, r.Backup(&backup))
		if !strings.HasPrefix(backup.String(), "winnow backup of format 1\n") {
			t.Fatalf("the backup starts with %.30q", backup.String())
		}
		dir := t.TempDir()
		clock, err := Unpack(dir, &backup)
		if clock != 140 || err != nil {
			t.Fatal(clock, err)
		}
		expectComplete(t, vfs.Default, dir)
	})
}

func TestSearchesAreExactAfterAPowerLossAtAnyStep(t *testing.T) {
	mem := vfs.NewCrashableMem()
	random := rand.New(rand.NewPCG(1, 0))
	var mu sync.Mutex
	var outages []*vfs.MemFS
	disk := errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			// Keeping all that is not synced is what a kill does.
			outages = append(outages, mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * random.IntN(3), RNG: random}))
		}
		return nil
	}))
	for range 2 {
		r := openQuietly(t, disk)
		for i, mode := range []Mode{Prompt, Prompt, Prompt, Erasing, Prompt, Prompt, Prompt} {
			check(t, appendRows(t, r, mode, fmt.Sprint(i), 9))
			if i%3 == 1 {
				check(t, compareWithLog(r.Latest()))
			}
		}
		check(t, r.Close())
	}
	expectComplete(t, mem.CrashClone(vfs.CrashCloneCfg{}), "data")

	for _, outage := range outages {
		if formatOf(t, outage, "data") == "winnow format 1\n" {
			expectComplete(t, outage.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: random}), "data")
		}
		r := openQuietly(t, outage)
		if backlog(r) != 0 {
			t.Fatalf("a start leaves a backlog of %d, which repeated crashes would add to", backlog(r))
		}
		check(t, appendRows(t, r, Prompt, "after", 1))
		check(t, compareWithLog(r.Latest()))
		check(t, r.Close())
	}
}

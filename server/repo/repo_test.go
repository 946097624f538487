package repo_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "30")
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func open(t *testing.T, dir string, o repo.Options) *repo.Repo {
	r := must(repo.Open(dir, o))
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func appendAll(r *repo.Repo, primitives ...repo.Primitive) *repo.Commit {
	return r.Submit(context.Background(), func(tx *repo.Tx) error {
		for _, p := range primitives {
			if _, err := tx.Append(p); err != nil {
				return err
			}
		}
		return nil
	})
}

func named(name string) repo.Primitive { return repo.Primitive{Name: repo.NewText(name), Live: true} }

// holdWriter keeps the writer busy, so that what is submitted before the returned
// function is called forms one group.
func holdWriter(r *repo.Repo) (release func()) {
	gate := make(chan struct{})
	r.Submit(context.Background(), func(*repo.Tx) error { <-gate; return nil })
	return func() { close(gate) }
}

func drawPrimitive(t *rapid.T, count int) (p repo.Primitive) {
	text := func(label string) repo.Text {
		return rapid.SampledFrom([]repo.Text{{}, repo.NewText(""), repo.NewText("x\x00\xff"), repo.NewText(strings.Repeat("long", 100))}).Draw(t, label)
	}
	p = repo.Primitive{
		Name: text("name"), Value: text("value"), Datatype: repo.Datatype(rapid.IntRange(1, 255).Draw(t, "datatype")),
		Live: rapid.Bool().Draw(t, "live"), Archival: rapid.Bool().Draw(t, "archival"), Previous: repo.ID(rapid.IntRange(0, count).Draw(t, "previous")),
	}
	for l := range p.Links {
		p.Links[l] = repo.ID(rapid.IntRange(0, min(count, 3)).Draw(t, "link"))
	}
	if rapid.Bool().Draw(t, "restored") {
		p.GUID = repo.NewGUID(7, uint64(1000-count))
		p.Dated = true
		p.Timestamp = repo.Timestamp(rapid.Uint32().Draw(t, "time"))
	}
	return p
}

func newestOf(view repo.View, id repo.ID) (repo.ID, error) {
	reader := view.NewReader()
	newest, err := reader.Newest(id)
	return newest, errors.Join(err, reader.Close())
}

// checkView compares a view with the list of primitives that it should hold.
func checkView(view repo.View, all []repo.Primitive) error {
	log := all[:view.Clock()]
	for _, want := range log {
		var next, newest repo.ID
		var referrers, gotReferrers []repo.ID
		linkage := repo.Linkage(want.ID % 4)
		for _, p := range log {
			if p.Previous == want.ID {
				next = p.ID
			}
			if p.Origin == want.Origin {
				newest = p.ID
			}
			if p.Links[linkage] == want.ID {
				referrers = append(referrers, p.ID)
			}
		}
		reader := view.NewReader()
		err := reader.Postings((term.Link + term.Kind(linkage)).ID(uint64(want.ID)), repo.Range{Last: math.MaxUint32}, func(id repo.ID) bool {
			gotReferrers = append(gotReferrers, id)
			return true
		})
		if err := errors.Join(err, reader.Close()); err != nil {
			panic(err)
		}
		if got := must(view.Get(want.ID)); got != want || must(view.Resolve(want.GUID)) != want.ID ||
			must(view.Next(want.ID)) != next || must(newestOf(view, want.ID)) != newest || !slices.Equal(gotReferrers, referrers) {
			return fmt.Errorf("at clock %d: got %+v, want %+v with next %d, newest %d, referrers %v", view.Clock(), got, want, next, newest, referrers)
		}
	}
	for _, later := range all[len(log):] {
		if _, err := view.Get(later.ID); !errors.Is(err, repo.ErrNotFound) || must(view.Resolve(later.GUID)) != 0 {
			return fmt.Errorf("clock %d shows %+v", view.Clock(), later)
		}
	}
	return nil
}

func TestEveryClockReadsAsTheLogWasThen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		options := repo.Options{FS: vfs.NewMem(), CacheBytes: 1}
		r := must(repo.Open("data", options))
		defer func() { _ = r.Close() }()
		var log []repo.Primitive
		checksums := map[repo.Clock]uint64{}
		for range rapid.IntRange(1, 4).Draw(t, "groups") {
			release := holdWriter(r)
			count := len(log)
			var errInTx error
			var last *repo.Commit
			for range rapid.IntRange(1, 4).Draw(t, "commits") {
				var inputs []repo.Primitive
				for i := range rapid.IntRange(1, 25).Draw(t, "size") {
					inputs = append(inputs, drawPrimitive(t, count+i))
				}
				refuse := rapid.IntRange(0, 3).Draw(t, "refuse") == 3
				if !refuse {
					count += len(inputs)
				}
				last = r.Submit(context.Background(), func(tx *repo.Tx) error {
					expected := slices.Clone(log)
					for i, want := range inputs {
						if want.Previous != 0 {
							want.Previous = must(newestOf(tx.View, want.Previous))
						}
						got := must(tx.Append(want))
						want.ID = repo.ID(len(expected) + 1)
						want.Origin = want.ID
						want.TxStart = i == 0
						if want.Previous != 0 {
							want.Origin = expected[want.Previous-1].Origin
							want.Generation = expected[want.Previous-1].Generation + 1
						}
						if !want.Dated {
							want.GUID = repo.NewGUID(tx.Database(), uint64(len(expected)))
							want.Timestamp = got.Timestamp
						}
						want.Dated = false
						expected = append(expected, want)
					}
					if refuse {
						return errors.New("refused")
					}
					log = expected
					errInTx = errors.Join(errInTx, checkView(tx.View, expected))
					return nil
				})
			}
			release()
			_, _ = last.Wait()
			if errInTx != nil || int(r.Latest().Clock()) != count {
				t.Fatal(errInTx, r.Latest().Clock(), count)
			}
			checksums[r.Latest().Clock()] = must(r.Latest().Checksum())
			if rapid.Bool().Draw(t, "reopen") {
				must(0, r.Close())
				r = must(repo.Open("data", options))
			}
		}
		for _, clock := range []int{len(log), rapid.IntRange(0, len(log)).Draw(t, "clock")} {
			if err := checkView(r.Latest().At(repo.Clock(clock)), log); err != nil {
				t.Fatal(err)
			}
		}
		for clock, want := range checksums {
			if got := must(r.Latest().At(clock).Checksum()); got != want {
				t.Fatalf("the checksum at %d was %x and is %x", clock, want, got)
			}
		}
	})
}

func TestRefusedAppends(t *testing.T) {
	r := open(t, t.TempDir(), repo.Options{})
	foreign := repo.Primitive{GUID: repo.NewGUID(7, 0)}
	must(appendAll(r, foreign, repo.Primitive{Previous: 1}).Wait())
	for p, want := range map[repo.Primitive]error{
		{Previous: 1}:                        repo.ErrOutdated,
		{Previous: 9}:                        repo.ErrNotFound,
		{Links: [4]repo.ID{0, 0, 4}}:         repo.ErrNotFound,
		foreign:                              repo.ErrExists,
		{GUID: must(r.Latest().Get(2)).GUID}: repo.ErrExists,
	} {
		if _, err := appendAll(r, named("first"), p).Wait(); !errors.Is(err, want) || r.Latest().Clock() != 2 {
			t.Errorf("%+v: got %v at clock %d, want %v", p, err, r.Latest().Clock(), want)
		}
	}
}

func TestCommitsShareASyncAndFailAlone(t *testing.T) {
	var groups []string
	r := open(t, t.TempDir(), repo.Options{Committed: func(clock repo.Clock, reports []any) {
		groups = append(groups, fmt.Sprint(clock, reports))
	}})
	release := holdWriter(r)
	var commits []*repo.Commit
	for _, k := range []string{"a", "refused", "b"} {
		commits = append(commits, r.Submit(t.Context(), func(tx *repo.Tx) error {
			must(tx.Append(named(k)))
			must(0, errors.Join(tx.SetIndex([]byte(k), nil), tx.SetIndex([]byte("last"), []byte(k))))
			tx.Report(k)
			if k == "refused" {
				return errors.Join(tx.DeleteIndex([]byte("a")), errors.New(k))
			}
			return nil
		}))
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	commits = append(commits, r.Submit(cancelled, func(*repo.Tx) error { panic("ran") }))
	release()
	var got []string
	for _, c := range commits {
		got = append(got, fmt.Sprint(c.Wait()))
	}
	must(0, r.Latest().ReadIndex(func(x *repo.Index) error {
		return x.Scan(nil, []byte("z"), true, func(k, v []byte) bool {
			got = append(got, fmt.Sprintf("%s=%s", k, v))
			return true
		})
	}))
	if all := strings.Join(append(got, groups...), "; "); all != "1 <nil>; 0 refused; 2 <nil>; 0 context canceled; last=b; b=; a=; 2 [a b]" {
		t.Error(all)
	}
}

func TestAcknowledgedCommitsSurvivePowerLoss(t *testing.T) {
	disk := vfs.NewCrashableMem()
	r := open(t, "/a/b/data", repo.Options{FS: disk})
	for i := range 5 {
		clock := must(appendAll(r, slices.Repeat([]repo.Primitive{named(fmt.Sprint(i))}, 30)...).Wait())
		after := open(t, "/a/b/data", repo.Options{FS: disk.CrashClone(vfs.CrashCloneCfg{})}).Latest()
		if after.Clock() != clock || must(after.Get(repo.ID(clock))) != must(r.Latest().Get(repo.ID(clock))) {
			t.Fatalf("acknowledged %d, found %d", clock, after.Clock())
		}
	}
}

func TestAFailedSyncIsReportedAndReadsGoOn(t *testing.T) {
	var broken atomic.Bool
	disk := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if broken.Load() && op.Kind == errorfs.OpFileSyncData {
			return errorfs.ErrInjected
		}
		return nil
	}))
	r := open(t, "data", repo.Options{FS: disk})
	must(appendAll(r, named("kept")).Wait())
	broken.Store(true)
	for range 2 {
		if _, err := appendAll(r, repo.Primitive{Previous: 1}).Wait(); !errors.Is(err, repo.ErrFailed) {
			t.Fatal(err)
		}
	}
	if view := r.Latest(); view.Clock() != 1 || must(view.Get(1)).Name.String != "kept" || must(view.Next(1)) != 0 {
		t.Error("the failed commit is visible")
	}
}

func TestChecksumsTellHistoriesApart(t *testing.T) {
	sums := func(second string) (sums []uint64) {
		r := open(t, t.TempDir(), repo.Options{Predictable: true})
		must(appendAll(r, named("a"), repo.Primitive{Value: repo.NewText(strings.Repeat("v", 999) + second)}, named("c")).Wait())
		for clock := range repo.Clock(4) {
			sums = append(sums, must(r.Latest().At(clock).Checksum()))
		}
		return sums
	}
	if a, b := sums("x"), sums("y"); !slices.Equal(a, sums("x")) || a[1] != b[1] || a[2] == b[2] || a[3] == b[3] {
		t.Error(a, b)
	}
}

func TestSettledNeverSplitsACommit(t *testing.T) {
	r := open(t, t.TempDir(), repo.Options{})
	must(appendAll(r, named("a"), named("b")).Wait())
	must(appendAll(r, named("c"), named("d"), named("e")).Wait())
	for clock, want := range []repo.Clock{0, 0, 2, 2, 2, 5} {
		if got := must(r.Latest().At(repo.Clock(clock)).Settled()).Clock(); got != want {
			t.Errorf("%d settles at %d, want %d", clock, got, want)
		}
	}
}

func TestPredictableGUIDsAndTimestamps(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, repo.Options{Predictable: true})
	must(appendAll(r, make([]repo.Primitive, 10001)...).Wait())
	must(0, r.Close())
	r = open(t, dir, repo.Options{Predictable: true})
	must(appendAll(r, named("last")).Wait())
	if p := must(r.Latest().Get(10002)); fmt.Sprint(p.GUID, p.Timestamp, p.Datatype) != "00000012400034568000000000002711 1970-01-01T00:00:01.0001Z null" {
		t.Error(p.GUID, p.Timestamp, p.Datatype)
	}
}

func TestTimestampForms(t *testing.T) {
	for text, want := range map[string]string{
		"2001":                   "2001-01-01T00:00:00.0000Z",
		"2001-02-31T04:05:06.7Z": "2001-03-03T04:05:06.0007Z",
		"20010203040506":         "2001-02-03T04:05:06.0000Z",
		"49-12":                  "2049-12-01T00:00:00.0000Z",
		"99":                     "1999-01-01T00:00:00.0000Z",
		"1969":                   "the year",
		"2001-13":                "the month",
		"noon":                   "not a timestamp",
	} {
		if got := fmt.Sprint(repo.ParseTimestamp(text)); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestFoldersThatAreRefused(t *testing.T) {
	dir := t.TempDir()
	r := open(t, dir, repo.Options{})
	if _, err := repo.Open(dir, repo.Options{}); !errors.Is(err, repo.ErrLocked) {
		t.Error(err)
	}
	must(0, r.Close())
	if _, err := appendAll(r, named("late")).Wait(); !errors.Is(err, repo.ErrClosed) {
		t.Error(err)
	}
	must(0, os.WriteFile(filepath.Join(dir, "FORMAT"), []byte("winnow format 3\n"), 0o600))
	if _, err := repo.Open(dir, repo.Options{}); !errors.Is(err, repo.ErrFormat) || !strings.Contains(err.Error(), "format 3") {
		t.Error(err)
	}
}

package template_test

import (
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
	"github.com/winnow-sync/winnow/server/tree"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "12")
}

type store struct{ *tree.Snapshot }

func (s store) At(clock repo.Clock) template.Store { return store{s.Snapshot.At(clock)} }

// write adds primitives to a commit, and to the model.
func (g generator) write(x *tree.Txn, count int) error {
	for range count {
		p, err := x.Append(g.primitive())
		if err != nil {
			return err
		}
		g.log = append(g.log, &p)
		if p.Previous != 0 {
			g.next[p.Previous] = p.ID
		}
	}
	return nil
}

// evaluate returns the result of a read, or EMPTY.
func evaluate(r *template.Reader, clauses string) (string, error) {
	read, err := template.ParseRead(new(protocol.NewLexer("("+clauses+")", 1)))
	var reply protocol.Reply
	if err == nil {
		err = r.Read(read, new(template.Meter), &reply)
	}
	if errors.Is(err, protocol.Empty) {
		return "EMPTY", nil
	}
	return string(reply.Bytes), err
}

func expect(r *template.Reader, clauses, want string) error {
	got, err := evaluate(r, clauses)
	if err != nil || got != want {
		short := strings.NewReplacer("00000012400034568000000000000", "@", longWord, "w…", longNumber, "7…").Replace
		return fmt.Errorf("(%s)\n got %.500s %v\nwant %.500s", short(clauses), short(got), err, short(want))
	}
	return nil
}

// checkRead compares one random read with the model, whole and by cursor.
func (g generator) checkRead(r *template.Reader) error {
	s := g.selection(0)
	unbounded := s.clauses()
	all := g.set(s, nil)
	g.bound(s)
	count := min(len(all), s.start+s.pageSize)
	limit := ""
	if g.oneIn(4) {
		count = len(all)
		limit = " countlimit=100000"
	}
	want := "EMPTY"
	if s.accepts(all) {
		want = list(append([]string{fmt.Sprint(count)}, g.rows(s, s.page(all))...))
	}
	if err := expect(r, s.clauses()+limit+" result=(count "+s.rowPattern()+")", want); err != nil {
		return err
	}

	size := pick(g, 1, 7, 70, len(all)/3+1, len(all)/6+1)
	paged := fmt.Sprintf("%s optional pagesize=%d result=(cursor (guid)) cursor=", unbounded, size)
	for page, cursor := 0, "null"; page < 6 && cursor != `"null:"`; page++ {
		got, err := evaluate(r, paged+cursor)
		next, _, _ := strings.Cut(strings.Trim(got, "()"), " ")
		want := append([]string{next}, g.rows(new(selection), all[:min(size, len(all))])...)
		all = all[min(size, len(all)):]
		if len(all) == 0 {
			want[0] = `"null:"`
		} else if next == `"null:"` {
			want[0] = "a cursor"
		}
		if err != nil || got != list(want) {
			return expect(r, paged+cursor, list(want))
		}
		cursor = next
	}
	return nil
}

func (g generator) checkReads(from template.Store, seeds []uint64) error {
	past := newModel(g.log[:from.View().Clock()])
	r := template.NewReader(from)
	defer r.Close()
	for _, seed := range seeds {
		if err := (generator{rand.New(rand.NewPCG(seed, g.Uint64())), past}).checkRead(r); err != nil {
			return err
		}
	}
	return nil
}

func TestPlannerAgreesWithAScan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		must := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		opened, err := tree.Open("data", repo.Options{FS: vfs.NewMem(), Predictable: true, Logger: slog.New(slog.DiscardHandler)})
		must(err)
		defer opened.Close()
		commit := func(write func(*tree.Txn) error) {
			_, err := opened.Submit(t.Context(), write).Wait()
			must(err)
		}
		// Drawing every primitive through rapid would take longer than the test.
		g := generator{rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "history"), 0)), newModel(nil)}
		for size := pick(g, 50, 300, 900, 1500); len(g.log) < size; {
			commit(func(x *tree.Txn) error { return g.write(x, pick(g, 1, 3, 20, 90)) })
		}
		seeds := rapid.SliceOfN(rapid.Uint64(), 20, 20).Draw(t, "reads")
		now := store{opened.Snapshot()}
		must(g.checkReads(now, seeds))
		must(g.checkReads(now.At(repo.Clock(1+g.IntN(len(g.log)))), seeds[:10]))
		// Inside a commit, part of each index is still in memory.
		commit(func(x *tree.Txn) error {
			return errors.Join(g.write(x, 150), g.checkReads(store{&x.Snapshot}, seeds[:10]))
		})
	})
}

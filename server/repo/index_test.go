package repo_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/server/repo"
)

func TestManyLookupsInOneCommitSeeItsWrites(t *testing.T) {
	const keys = 300
	disk := vfs.NewMem()
	random := rand.New(rand.NewPCG(1, 2))
	want := map[string]string{}
	for round := range 12 {
		mode := repo.Prompt
		if round == 8 {
			mode = repo.Erasing
			clear(want)
		}
		// Opening empties the writer's cache, and puts the last round into a table.
		r := open(t, "data", repo.Options{FS: disk})
		must(r.SubmitAs(t.Context(), mode, func(tx *repo.Tx) error {
			return tx.ReadIndex(func(x *repo.Index) error {
				for step := range keys {
					// Some writes land just ahead of the look-ups, and some just behind.
					written := fmt.Sprintf("%03d", step+random.IntN(7)-3)
					switch random.IntN(8) {
					case 0, 1:
						want[written] = fmt.Sprint(round, step)
						must(0, tx.SetIndex([]byte(written), []byte(want[written])))
					case 2:
						delete(want, written)
						must(0, tx.DeleteIndex([]byte(written)))
					case 3:
						must(0, x.Scan([]byte(written), []byte(written+"z"), false, func(_, _ []byte) bool { return true }))
					}
					k := fmt.Sprintf("%03d", step)
					if round%3 == 2 {
						k = fmt.Sprintf("%03d", random.IntN(keys))
					}
					got, found, err := x.Get([]byte(k))
					if value, there := want[k]; got != value || found != there || err != nil {
						t.Errorf("in round %d the key %s has %q, want %q: %v", round, k, got, value, err)
					}
				}
				return nil
			})
		}).Wait())
		must(0, r.Close())
	}
}

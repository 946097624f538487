package repo_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/repo"
)

func TestTheWriterSeesNoIndexWritesThatWereUndone(t *testing.T) {
	const publisherFails, writeFails = 0, 1 // The other two outcomes are successes.
	r := open(t, t.TempDir(), repo.Options{})
	random := rand.New(rand.NewPCG(1, 1))
	refused := errors.New("refused")
	committed := map[string]string{}
	for step := range 400 {
		mode := repo.Prompt
		now := maps.Clone(committed)
		outcome := random.IntN(4)
		if random.IntN(20) == 0 {
			mode = repo.Erasing
			now = map[string]string{}
		}
		r.Lead(nil)
		if outcome == publisherFails {
			r.Lead(func(repo.Group) error { return refused })
		}
		_, err := r.SubmitAs(t.Context(), mode, func(tx *repo.Tx) error {
			must(tx.Append(named("so that it is published")))
			for range 6 {
				k := fmt.Sprint(random.IntN(5))
				switch random.IntN(4) {
				case 0:
					now[k] = fmt.Sprint(step, strings.Repeat("x", random.IntN(2)*50_000))
					must(0, tx.SetIndex([]byte(k), []byte(now[k])))
				case 1:
					delete(now, k)
					must(0, tx.DeleteIndex([]byte(k)))
				default:
					must(0, tx.ReadIndex(func(x *repo.Index) error {
						got, found, err := x.Get([]byte(k))
						if want, there := now[k]; got != want || found != there {
							t.Errorf("in step %d the key %s has %.10q, want %.10q", step, k, got, want)
						}
						return err
					}))
				}
			}
			if outcome == writeFails {
				return refused
			}
			return nil
		}).Wait()
		if errors.Is(err, refused) != (outcome == publisherFails || outcome == writeFails) {
			t.Fatalf("step %d ended with %v", step, err)
		}
		if err == nil {
			committed = now
		}
	}
}

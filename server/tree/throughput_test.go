package tree_test

import (
	"fmt"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// BenchmarkNumberedWrites writes new rows to a real disk. It includes closing the folder, so
// that work which the writes have put off is counted.
func BenchmarkNumberedWrites(b *testing.B) {
	for _, c := range []struct{ inFlight, rows int }{{1, 1}, {8, 1}, {128, 1}, {1, 1000}} {
		b.Run(fmt.Sprintf("inFlight=%d,rows=%d", c.inFlight, c.rows), func(b *testing.B) {
			opened, err := tree.Open(b.TempDir(), repo.Options{})
			f := fixture{opened, b}
			f.must(err)
			var commits []live.Commit
			for i := range b.N {
				once := wire.Once{Client: "writer", Seq: uint64(i + 1)}
				commits = append(commits, f.WriteOnce(b.Context(), issueRows(i*c.rows, c.rows), once, nil))
				if len(commits) == c.inFlight || i == b.N-1 {
					_, err := commits[len(commits)-1].Wait()
					f.must(err)
					commits = commits[:0]
				}
			}
			f.must(f.Close())
		})
	}
}

func issueRows(first, count int) graph.Write {
	children := map[string]graph.Write{}
	for n := first; n < first+count; n++ {
		children[fmt.Sprintf("%08d", n)] = graph.Merge(map[string]graph.Write{
			"title": graph.Set(graph.String(fmt.Sprintf("Issue %d is about part %d", n, n%97))),
			"owner": graph.Set(graph.String(fmt.Sprintf("user%d", n%100))),
			"rank":  graph.Set(graph.Int(int64(n * 7919 % 100_003))),
			"state": graph.Set(graph.String("open")),
		})
	}
	return graph.Merge(children).At("issues")
}

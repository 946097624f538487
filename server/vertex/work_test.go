package vertex

import (
	"sort"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

// work returns how many entries of the index a request looks at, with no cache.
func (f fixture) work(v *access.Viewer, body string) int {
	actions, err := parseRequest([]byte(body))
	f.must(err)
	const most = 1 << 14
	needed := sort.Search(most, func(budget int) bool {
		view := f.tree.Past(f.tree.Latest().Clock(), budget)
		root := tree.NewNode(func(q query.Query) (*graph.Graph, error) { return view.Shallow(f.t.Context(), q) })
		_, err := f.newAttempt(f.t.Context(), &request{actions: actions.Items, secrets: newSecrets(f.hasher, nil)}, v, root, nil).run()
		return err == nil
	})
	if needed < 20 || needed == most {
		f.t.Fatalf("%s takes %d entries, which cannot be right", body, needed)
	}
	return needed
}

func TestAPageCostsTheSameInAGraphTenTimesTheSize(t *testing.T) {
	small, large := newFixture(t), newFixture(t)
	small.fill("rows", 0, 200)
	large.fill("rows", 0, 2000)
	gate := access.NewGate()
	shown, err := access.ReadCondition("vertex/nodes/{id}", "!has(data.hidden)")
	small.must(err)
	small.must(gate.Set(access.Policy{Rules: []access.Rule{{Path: "vertex/nodes/{id}", Read: shown}}}))
	ruled, err := gate.Pass("", nil).Viewer(t.Context())
	small.must(err)
	for _, options := range []string{`{"max":20}`, `{"max":20,"start":"00100"}`, `{"max":20,"reverse":1}`, `{"max":20,"justCount":1}`, `{"max":20,"inline":1}`} {
		for name, v := range map[string]*access.Viewer{"without rules": access.Owner(), "under rules": ruled} {
			body := `[{"do":"ls","path":["rows"],"options":` + options + `}]`
			few, many := small.work(v, body), large.work(v, body)
			if t.Logf("%s %s: %d entries", options, name, many); few != many {
				t.Errorf("%s %s: %d entries among 200 rows and %d among 2000", options, name, few, many)
			}
		}
	}
}

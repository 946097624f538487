package vertex

import (
	"sort"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

// succeedsWithin reports whether a request, with no cache, needs no more than so many entries
// of the index.
func (f fixture) succeedsWithin(v *access.Viewer, body string, entries int) bool {
	actions, err := parseRequest([]byte(body))
	f.must(err)
	view := f.tree.Past(f.tree.Latest().Clock(), entries)
	root := tree.NewNode(func(q query.Query) (*graph.Graph, error) { return view.Shallow(f.t.Context(), q) })
	_, err = f.newAttempt(f.t.Context(), &request{actions: actions.Items, secrets: newSecrets(f.hasher, nil)}, v, root, nil).run()
	return err == nil
}

func TestAPageCostsTheSameInAGraphTenTimesTheSize(t *testing.T) {
	small, large := newFixture(t), newFixture(t)
	small.fill("rows", 0, 50)
	large.fill("rows", 0, 500)
	gate := access.NewGate()
	shown, err := access.ReadCondition("vertex/nodes/{id}", "!has(data.hidden)")
	small.must(err)
	small.must(gate.Set(access.Policy{Rules: []access.Rule{{Path: "vertex/nodes/{id}", Read: shown}}}))
	ruled, err := gate.Pass("", nil).Viewer(t.Context())
	small.must(err)
	for _, options := range []string{`{"max":20}`, `{"max":20,"start":"00010"}`, `{"max":20,"reverse":1}`, `{"max":20,"justCount":1}`, `{"max":5,"inline":1}`} {
		for name, v := range map[string]*access.Viewer{"without rules": access.Owner(), "under rules": ruled} {
			body := `[{"do":"ls","path":["rows"],"options":` + options + `}]`
			entries := sort.Search(1<<11, func(entries int) bool { return small.succeedsWithin(v, body, entries) })
			t.Logf("%s %s: %d entries", options, name, entries)
			if !large.succeedsWithin(v, body, entries) || large.succeedsWithin(v, body, entries-1) {
				t.Errorf("%s %s takes %d entries among 50 rows, and not among 500", options, name, entries)
			}
		}
	}
}

package server_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// tracker returns a server with the example of docs/rules.md. Ann is in the team red, which
// has one issue, with the key 1.
func tracker(t *testing.T) *testServer {
	t.Setenv("WINNOW_SECRET", secret)
	page, err := os.ReadFile(filepath.Join("..", "docs", "rules.md"))
	must(t, err)
	s := start(t, server.Config{Application: application(t, string(regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(page)[1]))})
	s.allows("ann", `{"teams":{"red":{"owner":"ann","members":{"ann":true}}}}`)
	s.allows("ann", issue(`"title":"Leak","by":"ann"`, time.Now()))
	return s
}

func issue(fields string, created time.Time) string {
	return fmt.Sprintf(`{"issues":{"1":{"team":"red",%s,"created":%d}}}`, fields, created.UnixMilli())
}

func (s *testServer) allows(user, form string) {
	s.t.Helper()
	if r := s.as(user, "/v1/write", form); r.status != 200 {
		s.t.Fatalf("%s: %d %s", form, r.status, r.Error.Message)
	}
}

func (s *testServer) invalid(user, form, mention string) {
	s.t.Helper()
	before := s.clock()
	s.as(user, "/v1/write", form).refused(s.t, 400, wire.BadWrite, mention)
	equal(s.t, s.clock(), before)
}

func TestTheManualsTrackerNeedsNoGo(t *testing.T) {
	s := tracker(t)
	s.invalid("bob", `{"teams":{"blue":{"owner":"bob"}}}`, "at /teams/blue: the owner must be a member")
	s.as("ann", "/v1/write", `{"teams":{"red":null}}`).refused(t, 403, wire.Forbidden, "teams/{team}")
	s.invalid("ann", `{"teams":{"red":{"members":{"ann":null}}}}`, "the owner must be a member")
	s.as("bob", "/v1/write", `{"issues":{"1":{"title":"Mine"}}}`).refused(t, 403, wire.Forbidden, "/issues/1: ")
	equal(t, string(s.as("bob", "/v1/read", `{"issues":1}`).Data), `{"issues":{}}`)

	s.allows("ann", `{"teams":{"red":{"members":{"bob":true}}}}`)
	s.allows("bob", `{"issues":{"1":{"title":"Small leak"}}}`)
	for form, message := range map[string]string{
		`{"title":null}`: "at /issues/1: an issue needs a title", `{"title":""}`: "needs a title", `{"$replace":{"team":"red"}}`: "needs a title",
		`{"title":{"a":1}}`: "at /issues/1/title: a title is text", `{"title":{"$link":["x"]}}`: "a title is text",
		`{"by":"bob"}`: "cannot change", `{"by":null}`: "cannot change", `{"team":"blue"}`: "cannot change", `{"created":{"$inc":1}}`: "cannot change",
	} {
		s.invalid("bob", `{"issues":{"1":`+form+`}}`, message)
		s.invalid("root", `{"issues":{"1":`+form+`}}`, message)
	}

	s.allows("bob", `{"issues":{"1":null}}`)
	s.invalid("bob", issue(`"title":"x","by":"ann"`, time.Now()), "in your own name")
	s.invalid("bob", issue(`"title":"x","by":"bob"`, time.Now().Add(-time.Hour)), "the present time")
	s.invalid("bob", issue(`"title":"x","by":"bob"`, time.Now().Add(time.Hour)), "the present time")
	s.allows("bob", issue(`"title":"x","by":"bob"`, time.Now()))
}

func TestOnlyALinkEqualsALink(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+`
rules:
  posts/{optional}:
    write: optional.of(optional).hasValue()
    validate: ["old == null || new.by == old.by", "{'$link': ['users', auth.sub]} == new.by", "new.by in [null, {'$link': ['users', 'ann']}]"]
`)})
	s.allows("ann", `{"posts":{"1":{"by":{"$link":["users","ann"]}}}}`)
	s.allows("ann", `{"posts":{"1":{"n":1}}}`)
	for _, by := range []string{`{"$value":{"$link":["users","ann"]}}`, `{"$replace":{"$$link":["users","ann"]}}`, `{"$link":["users","bob"]}`} {
		s.invalid("ann", `{"posts":{"1":{"by":`+by+`}}}`, "/posts/1")
		s.invalid("ann", `{"posts":{"2":{"by":`+by+`}}}`, "/posts/2")
	}
}

func TestAValidationOpensNothing(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes+"  notes/{user}/n: {validate: type(new) == int}\n  open: {validate: true}")})
	s.allows("ann", `{"notes":{"ann":{"n":1}}}`)
	s.invalid("ann", `{"notes":{"ann":{"n":"1"}}}`, "at /notes/ann/n: it does not pass the validation of notes/{user}/n")
	// The rule comes first, so a stranger learns nothing from a validation.
	for _, form := range []string{`{"notes":{"ann":{"n":2}}}`, `{"notes":{"ann":{"n":"2"}}}`, `{"open":1}`} {
		s.as("bob", "/v1/write", form).refused(t, 403, wire.Forbidden, "")
	}
}

func TestEveryValidationOnTheWayMustHold(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+`
rules:
  /: {read: true, write: true, validate: {check: "!has(new.top)", message: root}}
  a: {validate: {check: size(new) < 3, message: collection}}
  a/{x}: {validate: {check: "!has(new.p)", message: variable}}
  a/k: {validate: {check: "!has(new.q)", message: key}}
  "{any}/k": {validate: [{check: "!has(new.r)", message: first}, {check: "!has(new.s)", message: second}]}
  a/{x}/deep/{y}: {validate: {check: new > 0, message: deep}}
`)})
	s.allows("ann", `{"a":{"k":{"deep":{"y":1}}}}`)
	for form, message := range map[string]string{
		`{"top":1}`: "at /: root", `{"a":{"b":{},"c":{}}}`: "at /a: collection", `{"a":{"k":{"p":1}}}`: "at /a/k: variable",
		`{"a":{"k":{"q":1}}}`: "key", `{"a":{"k":{"r":1}}}`: "first", `{"z":{"k":{"s":{"t":1}}}}`: "at /z/k: second",
		`{"a":{"k":{"deep":{"y":{"$inc":-1}}}}}`: "at /a/k/deep/y: deep", `{"$replace":{"a":{"j":{"deep":{"y":0}}}}}`: "at /a/j/deep/y: deep",
		`{"a":{"k":{"deep":[0]}}}`: "escape the validation of a/{x}/deep/{y}",
	} {
		s.invalid("ann", form, message)
	}
	s.allows("ann", `{"a":null}`)
}

func TestValidationBindsTriggersAndJobsButNotOldDataOrRestores(t *testing.T) {
	s := start(t, server.Config{Triggers: []tree.Trigger{
		{Path: "copy", Run: func(e *tree.Event) error {
			n, _ := e.New.Value()
			return e.Write(n, "rows", "copied", "n")
		}},
	}})
	s.write(`{"rows":{"old":{"n":-1}}}`)
	shell := func(s *testServer, request string) string {
		var reply strings.Builder
		must(t, s.Shell(t.Context(), strings.NewReader(request), &reply))
		return reply.String()
	}
	dump := strings.TrimPrefix(shell(s, "dump ()"), "ok ")
	const rules = `
rules:
  /: {read: true, write: true}
  rows/{id}: {validate: {check: new.n >= 0, message: n is negative}}
  byN/{link}: {validate: false}
  propgraph/{partition}/nodes/Bird/{key}: {validate: has(new.wings)}
indexes:
  byN: {source: rows, by: n}
`
	must(t, s.Configure(t.Context(), *application(t, rules)))
	s.write(`{"rows":{"new":{"n":1}},"copy":2}`)
	s.post("/v1/write", `{"rows":{"old":{"other":1}}}`).refused(t, 400, wire.BadWrite, "at /rows/old: n is negative")
	s.post("/v1/write", `{"copy":-2}`).refused(t, 400, wire.BadWrite, "at /rows/copied: n is negative")
	equal(t, strings.Contains(shell(s, `write (path=("rows" "job" "n") value="-1" datatype=integer)`), "n is negative"), true)
	_, err := s.Write(t.Context(), map[string]any{"rows": map[string]any{"own": map[string]int{"n": -1}}})
	equal(t, errors.Is(err, graph.ErrInvalidWrite), true)
	equal(t, errors.Is(s.Graph().StoreNode(t.Context(), "p", propgraph.Node{Kind: "Bird", Key: "kiwi"}), graph.ErrInvalidWrite), true)
	must(t, s.Graph().StoreNode(t.Context(), "p", propgraph.Node{Kind: "Bird", Key: "wren", Attrs: propgraph.Attrs{"wings": 2}}))
	equal(t, s.read(`{"rows":1}`), `{"rows":{"copied":{"n":2},"new":{"n":1},"old":{"n":-1}}}`)

	restored := start(t, server.Config{Application: application(t, rules)})
	equal(t, shell(restored, "restore "+dump), "ok\n")
	equal(t, restored.read(`{"rows":1}`), `{"rows":{"old":{"n":-1}}}`)
}

func TestAValidationsRefusalIsTheAnswerToEveryRetry(t *testing.T) {
	s := tracker(t)
	s.as("ann", "/v1/write?client=c&seq=1", `{"issues":{"1":{"title":null}}}`).refused(t, 400, wire.BadWrite, "needs a title")
	s.as("ann", "/v1/write?client=c&seq=1", `{"issues":{"1":{"title":"ok"}}}`).refused(t, 400, wire.BadWrite, "needs a title")
	equal(t, string(s.as("ann", "/v1/read", `{"issues":{"1":{"title":1}}}`).Data), `{"issues":{"1":{"title":"Leak"}}}`)
}

func TestAWriteRuleSeesTheTimeAndTheTreeAfterwards(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+`
rules:
  names/{name}: {write: old == null && new == auth.sub}
  users/{u}: {write: "after('names', after('users', u, 'name')) == u"}
  sales/{id}: {write: "now < get('closes')"}
  days/{now}: {write: now == 'today'}
`)})
	s.as("ann", "/v1/write", `{"users":{"ann":{"name":"A"}}}`).refused(t, 403, wire.Forbidden, "users/{u}")
	s.allows("ann", `{"users":{"ann":{"name":"A"}},"names":{"A":"ann"}}`)
	s.allows("root", fmt.Sprintf(`{"closes":%d}`, time.Now().Add(time.Hour).UnixMilli()))
	s.allows("ann", `{"sales":{"1":1}}`)
	s.allows("root", fmt.Sprintf(`{"closes":%d}`, time.Now().Add(-time.Hour).UnixMilli()))
	s.as("ann", "/v1/write", `{"sales":{"1":1}}`).refused(t, 403, wire.Forbidden, "sales/{id}")
	s.allows("ann", `{"days":{"today":1}}`)
}

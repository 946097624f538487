package server_test

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

const faultyRules = withAuth + `
rules:
  posts/{id}: {write: auth != null && new.onwer == auth.sub}
  shares/{id}: {write: 100 / new > 1}
  issues/{id}: {write: "size(new.title) > 0"}
  keyed/{id}: {read: "data[auth.sub]", write: "timestamp(new) < timestamp('2100-01-01T00:00:00Z')"}
  flags/{id}: {read: data}
`

func TestAFailingConditionIsLoggedOnceAndCountedWithoutUsersData(t *testing.T) {
	var log bytes.Buffer // read only after the server has stopped
	app := application(t, faultyRules)
	app.Access.Rules = append(app.Access.Rules, access.Rule{Path: "go", Write: access.Func(func(r *access.Request) bool { panic(r.Auth.Subject()) })})
	s := start(t, server.Config{Application: app, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	s.allows("root", `{"keyed":{"private-key":{"a":1}},"flags":{"private-key":"private-text"}}`)
	for range 20 {
		for _, form := range []string{`{"posts":{"private-key":{"owner":"private-user"}}}`, `{"shares":{"private-key":0}}`, `{"keyed":{"k":"private-text"}}`, `{"go":1}`} {
			s.as("private-user", "/v1/write", form).refused(t, 403, wire.Forbidden, "")
		}
		s.as("private-user", "/v1/read", `{"keyed":1,"flags":1}`)
	}
	equal(t, s.metric(`winnow_rule_errors_total{kind="write"}`), 80)
	equal(t, s.metric(`winnow_rule_errors_total{kind="read"}`), 40)
	s.stop()

	for _, want := range []string{
		`kind=write rule=posts/{id} error="no such key: onwer" in="new.onwer == auth.sub"`, `rule=shares/{id} error="division by zero"`,
		`kind=read rule=keyed/{id} error="no such key"`, `kind=write rule=keyed/{id} error="invalid RFC 3339 timestamp"`,
		`rule=flags/{id} error="the result is of the type string, not true or false"`, `rule=go error="a panic with a string"`,
	} {
		if strings.Count(log.String(), want) != 1 {
			t.Errorf("the log should have this once: %s\n%s", want, &log)
		}
	}
	equal(t, strings.Contains(log.String(), "private"), false)
}

func TestFailingConditionsOnClaimsAreCounted(t *testing.T) {
	s := start(t, server.Config{Application: application(t, `
auth: {secret: `+secret+`, require: "auth.sub != 'eve' || staff", admin: staff}
define: {staff: auth.staff}
`)})
	equal(t, s.as("ann", "/v1/read", `{}`).status, 200)
	s.as("eve", "/v1/read", `{}`).refused(t, 401, wire.Unauthorized, "auth.require")
	equal(t, s.metric(`winnow_rule_errors_total{kind="admin"}`), 1)
	equal(t, s.metric(`winnow_rule_errors_total{kind="require"}`), 1)
}

func TestARefusalNamesTheRuleAndNoInnocentField(t *testing.T) {
	s := start(t, server.Config{Application: application(t, faultyRules)})
	refusal := s.as("ann", "/v1/write", `{"issues":{"1":{"body":"no title"}}}`)
	equal(t, refusal.Error.Message, "you may not write /issues/1: the rules do not allow it; see the rule for issues/{id}")
}

func TestARefusalTellsOnlyAWriterOfWhatIsProtectedUnderAPath(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+`
rules:
  users/{u}: {write: "new == null && u == auth.sub"}
  users/{u}/banned: {write: false}
`)})
	unprotected := s.as("bob", "/v1/write", `{"users":{"ann":null}}`).Error.Message
	s.allows("root", `{"users":{"ann":{"banned":true}}}`)
	equal(t, s.as("bob", "/v1/write", `{"users":{"ann":null}}`).Error.Message, unprotected)
	s.as("ann", "/v1/write", `{"users":{"ann":null}}`).refused(t, 403, wire.Forbidden, "/users/ann: the rules do not allow it; something under it")
}

type explanation struct {
	Result, Text string
	Unrestricted bool
	Refusal      *wire.Error
	Omitted      int
	Decisions    []struct {
		Kind, Rule, Outcome, Reason string
		Path                        []string
	}
}

func (s *testServer) explain(body string) (e explanation) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodPost, "http://"+s.address+"/v1/explorer/explain", strings.NewReader(body))
	must(s.t, err)
	request.Header.Set("Authorization", "Bearer "+mint(s.t, "root", time.Hour))
	response, err := s.web.Do(request)
	must(s.t, err)
	defer response.Body.Close()
	equal(s.t, response.StatusCode, http.StatusOK)
	must(s.t, json.NewDecoder(response.Body).Decode(&e))
	return e
}

func TestAnExplanationIsWhatTheUserGetsAndChangesNothing(t *testing.T) {
	s := tracker(t)
	clock := s.clock()
	for _, user := range []string{"ann", "bob"} {
		const list = `{"issues":[{},{"title":1}]}`
		equal(t, s.explain(`{"claims":{"sub":"`+user+`"},"query":`+list+`}`).Result, string(s.as(user, "/v1/read", list).Data))
		const untitle = `{"issues":{"1":{"title":null}}}`
		equal(t, *s.explain(`{"claims":{"sub":"` + user + `"},"write":` + untitle + `}`).Refusal, s.as(user, "/v1/write", untitle).Error)
	}
	allowed := s.explain(`{"claims":{"sub":"ann"},"write":{"issues":{"1":{"title":"Other"}}}}`)
	equal(t, allowed.Refusal, nil)
	equal(t, len(allowed.Decisions), 6)
	equal(t, s.clock(), clock)
	equal(t, string(s.as("ann", "/v1/read", `{"issues":{"1":{"title":1}}}`).Data), `{"issues":{"1":{"title":"Leak"}}}`)

	anonymous := s.explain(`{"query":{"teams":{"red":1}}}`)
	equal(t, anonymous.Decisions[1].Reason, "no rule applies, and nothing under it is visible")
	equal(t, len(s.explain(`{"claims":{"sub":"ann"},"query":{"teams":{"red":1}}}`).Decisions), 1)
	first := anonymous.Decisions[0]
	equal(t, strings.Join([]string{first.Kind, first.Rule, strings.Join(first.Path, "/"), first.Outcome, first.Reason}, "|"), "read|teams/{team}|teams/red|error|no such key: sub")
	equal(t, s.metric(`winnow_rule_errors_total{kind="read"}`), 0)
	equal(t, s.explain(`{"claims":{"sub":"x","admin":true},"query":{"teams":1}}`).Unrestricted, true)
}

func TestOnlyAnAdminGetsAnExplanationOfAWellFormedRequest(t *testing.T) {
	s := tracker(t)
	const route = "/v1/explorer/explain"
	s.as("ann", route, `{"query":{}}`).refused(t, 403, wire.Forbidden, "for admins")
	s.as("root", route, `{}`).refused(t, 400, wire.BadRequest, "either a query or a write")
	s.as("root", route, `{"claims":"ann","query":{}}`).refused(t, 400, wire.BadRequest, "claims are an object")
	s.as("root", route, `{"claims":{},"query":{}}`).refused(t, 400, wire.BadRequest, `"sub"`)
	s.as("root", route, `{"write":{"a":{"$inc":"x"}}}`).refused(t, 400, wire.BadWrite, "")
}

func TestManyDecisionsThatAllowDoNotHideOneThatDenies(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+"rules: {'rows/{id}': {read: data > 0}, rows: {read: true}}")})
	rows := map[string]int{"z": 0}
	for i := range 300 {
		rows[strings.Repeat("a", i+1)] = 1
	}
	_, err := s.Write(t.Context(), map[string]any{"rows": rows})
	must(t, err)
	e := s.explain(`{"query":{"rows":1}}`)
	equal(t, e.Decisions[len(e.Decisions)-1].Path[1], "z")
	equal(t, e.Omitted, 201)
	equal(t, strings.Contains(e.Text, "it read    /rows/z: 0\n"), true)
}

package cluster_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
)

func parseApplication(t *testing.T, text string) *server.Application {
	path := filepath.Join(t.TempDir(), "winnow.yaml")
	must(t, os.WriteFile(path, []byte("auth: {secret: "+strings.Repeat("s", 32)+"}\n"+text), 0o600))
	app, err := server.ReadApplication(path)
	must(t, err)
	return &app
}

func TestEveryServerJudgesTheClaimsOfATokenAlike(t *testing.T) {
	app := parseApplication(t, `
rules:
  owned: {write: new.owner == auth.uid}
  nested: {write: "new in auth.org.ids"}
  halved: {write: new == auth.count / 2}
  scaled: {write: new == auth.ratio * 1.5}
  huge: {write: new == auth.huge}
  blank: {write: has(auth.none) && auth.none == null}
  vertex: {read: true, write: type(auth.uid) == int && type(auth.ratio) == double}
`)
	token, err := app.JWT.Mint("ann", time.Hour, access.Claims{
		"uid": 1234567890123456789, "org": map[string]any{"ids": []int64{9007199254740993}}, "count": 7,
		"ratio": json.RawMessage("2.0"), "huge": json.RawMessage("123456789012345678901234567891"), "none": nil,
	})
	must(t, err)
	inEachDeployment(t, server.Config{Application: app}, func(t *testing.T, d deployment) {
		for i, c := range []struct{ form, status string }{
			{`{"owned":{"owner":1234567890123456790}}`, "403"}, {`{"owned":{"owner":1234567890123456789}}`, "200"},
			{`{"nested":9007199254740992}`, "403"}, {`{"nested":9007199254740993}`, "200"},
			{`{"halved":3.5}`, "403"}, {`{"halved":3}`, "200"}, {`{"scaled":3.0}`, "200"},
			{`{"huge":"123456789012345678901234567891"}`, "200"}, {`{"blank":1}`, "200"},
		} {
			equal(t, c.form+d.entry.requestAs(token, "/v1/write", c.form)[:3], c.form+c.status)
			equal(t, c.form+d.entry.requestAs(token, fmt.Sprintf("/v1/write?client=c&seq=%d", i+1), c.form)[:3], c.form+c.status)
		}
		contains(t, d.entry.requestAs(token, "/graffy?op=write", `[["nested",8,9007199254740992]]`), "403")
		contains(t, d.entry.requestAs(token, "/graffy?op=write", `[["halved",8,3]]`), "200")
		contains(t, d.entry.requestAs(token, "/vertex", `[{"do":"mk","path":["a"]}]`), "200")
	})
}

func TestEveryServerJudgesTheClaimsOfAGoAuthenticatorAlike(t *testing.T) {
	type role string
	type plan struct{ Seats int }
	since := time.Date(2026, 5, 1, 12, 0, 0, 1, time.UTC)
	claims := access.Claims{
		"sub": "ann", "id": uint64(math.MaxUint64), "teams": []string{"red"}, "since": since, "key": []byte{0xff},
		"role": role("editor"), "plan": &plan{3}, "levels": map[int]float32{1: 2},
	}
	inCEL, err := access.WriteCondition("cel", `auth.id == 18446744073709551615u && 'red' in auth.teams && auth.since.getFullYear() == 2026 &&
		auth.key == b'\xff' && auth.role == 'editor' && auth.plan.Seats / 2 == 1 && auth.levels[1] * 1.5 == 3.0`)
	must(t, err)
	inGo := access.Func(func(r *access.Request) bool {
		return r.Auth["id"].(uint64) == math.MaxUint64 && r.Auth["teams"].([]string)[0] == "red" && r.Auth["since"].(time.Time).Equal(since)
	})
	authenticate := func(_ context.Context, token string) (access.Claims, error) {
		if token == "peer" {
			return access.Claims{"sub": "peer", "admin": true}, nil
		}
		return claims, nil
	}
	config := server.Config{
		Application: &server.Application{Access: access.Policy{Authenticate: authenticate, Rules: []access.Rule{{Path: "cel", Write: inCEL}, {Path: "go", Write: inGo}}}},
		Cluster:     cluster.Options{Token: func() (string, error) { return "peer", nil }},
	}
	inEachDeployment(t, config, func(t *testing.T, d deployment) {
		contains(t, d.entry.requestAs("ann", "/v1/write", `{"cel":1}`), "200")
		contains(t, d.entry.requestAs("ann", "/v1/write", `{"go":1}`), "200")
		contains(t, d.entry.requestAs("ann", "/v1/write", `{"other":1}`), "403")
	})
}

func TestEveryServerValidatesAndExplainsAlike(t *testing.T) {
	app := parseApplication(t, `
define:
  member(team): exists('members', team, auth.sub)
rules:
  issues/{id}:
    read: member(data.team)
    write: member(new.team) && after('counts', new.team) == 1
    validate:
      - {check: has(new.title), message: an issue needs a title}
      - {check: new.at <= now && new.by == auth.sub, message: at and by must be true}
  issues/{id}/votes/{user}: {write: user == auth.sub}
  counts: {write: true}
`)
	ann, err := app.JWT.Mint("ann", time.Hour, nil)
	must(t, err)
	root, err := app.JWT.Mint("root", time.Hour, access.Claims{"admin": true})
	must(t, err)
	inEachDeployment(t, server.Config{Application: app}, func(t *testing.T, d deployment) {
		d.entry.write(`{"members":{"red":{"ann":true}}}`)
		write := func(fields string) string { return `{"counts":{"red":1},"issues":{"1":{"team":"red",` + fields + `}}}` }
		contains(t, d.entry.requestAs(ann, "/v1/write", `{"issues":{"1":{"team":"red"}}}`), "403", "issues/{id}")
		contains(t, d.entry.requestAs(ann, "/v1/write", write(`"votes":{"$link":["counts"]}`)), "403", "issues/{id}/votes/{user}")
		contains(t, d.entry.requestAs(ann, "/v1/write", write(`"at":1,"by":"ann"`)), "400", "at /issues/1: an issue needs a title")
		contains(t, d.entry.requestAs(ann, "/v1/write", write(`"title":"x","at":9000000000000,"by":"ann"`)), "400", "at and by")
		contains(t, d.entry.requestAs(root, "/v1/write", write(`"title":"x","at":1,"by":"ann"`)), "400", "at and by")
		contains(t, d.entry.shell(`write (path=("issues" "1" "team") value="red")`), "error", "an issue needs a title")

		const good = `"title":"x","at":1,"by":"ann"`
		contains(t, d.entry.requestAs(root, "/v1/explorer/explain", `{"claims":{"sub":"ann"},"write":`+write(good)+`}`), "200", `"refusal":null`, "/members/red/ann")
		equal(t, d.entry.read(`{"issues":1}`), `{"issues":null}`)
		contains(t, d.entry.requestAs(ann, "/v1/write", write(good)), "200")
		contains(t, d.entry.requestAs(ann, "/v1/read", `{"issues":1}`), `"title":"x"`)
	})
}

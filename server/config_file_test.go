package server_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestEachMistakeInTheFileHasItsLine(t *testing.T) {
	for _, c := range []struct {
		text    string
		line    int
		mention string
	}{
		{"rules: {}\nrulez: {}", 2, "has only anonymous, auth, define, hosts"},
		{"rules: {}\nrules: {}", 2, "on line 1 already"},
		{"rules: a: b", 1, "not allowed"},
		{"rules:\n\ta: {}", 2, "indent with spaces"},
		{"rules:\n  a\u00a0: {read: false}", 2, "no-break space"},
		{"rules: {}\n# caf\xe9\nhosts: a", 2, "UTF-8"},
		{"{}\n---\n{}", 2, "second document"},
		{"{}\n---\na: b: c", 3, "not allowed"},
		{"\nrules: [a]", 2, "must be a mapping"},
		{"rules:\n  a/*: {read: true}", 2, "neither a key nor a variable"},
		{"rules:\n  $clients: {read: true}", 2, "belong to the server"},
		{"rules:\n  {a}: {read: true}", 2, "needs quotes"},
		{"rules:\n  a/{x}: {read: true}\n  a/{y}: {read: true}", 3, "two rules"},
		{"rules:\n  a:\n    raed: true", 3, "has only read, validate, write"},
		{"rules:\n  a:\n    read:", 3, "expected text"},
		{"rules:\n  a:\n    read: !exists('b')", 3, "needs quotes"},
		{"rules:\n  a:\n    read: ! exists('b')", 3, "needs quotes"},
		{"rules:\n  a:\n    read: new == null", 3, "undeclared reference to 'new'"},
		{"rules:\n  a:\n    read: 1 + 1", 3, "true or false"},
		{"rules:\n  a/{data}:\n    read: true", 3, "another name"},
		{"rules:\n  a:\n    read: |\n      true &&\n      nobody", 5, "nobody"},
		{"rules:\n  a:\n    read: now > 0", 3, "it is for write and validate"},
		{"rules:\n  a:\n    read: after('b') == 1", 3, "undeclared reference to 'after'"},
		{"rules:\n  a:\n    validate: data > 0", 3, "have old and new"},
		{"rules:\n  a:\n    validate:", 3, "needs a condition"},
		{"rules:\n  a:\n    validate:\n      - true\n      - {message: m}", 5, "needs a check"},
		{"rules:\n  a:\n    validate:\n      - old == null ? true : false", 4, "in quotes"},
		{"rules:\n  a:\n    validate:\n      - {check: true, message: one, two}", 4, "a comma in quotes"},
		{"define:\n  f(x: true", 2, "as in member(team)"},
		{"define:\n  f(x, x): true", 2, "different names"},
		{"define:\n  f(x): true\n  f(x, y): true", 3, "also defined as f(x)"},
		{"define:\n  size(x): 1", 2, "has a meaning"},
		{"define:\n  exists(x): 1", 2, "has a meaning"},
		{"define:\n  now: 1", 2, "has a meaning"},
		{"define:\n  f(x): |\n    x &&\n    room", 4, "undeclared reference to 'room'"},
		{"define:\n  f(x): g(x)\n  g(x): f(x)", 3, "in terms of itself"},
		{"rules:\n  a: {read: f()}\ndefine:\n  f(x): x", 2, "defined as f(x)"},
		{"rules:\n  a: {read: f}\ndefine:\n  f: new != null", 2, "in f: undeclared reference to 'new'"},
		{"rules:\n  a: {read: f('a/b')}\ndefine:\n  f(path): exists(path)", 2, "each key by itself"},
		{"\nauth:", 2, "either a secret"},
		{"auth:\n  secret: hunter2", 2, "at least 32"},
		{"auth:\n  secret: *hunter2", 2, "needs quotes"},
		{"auth:\n  secret:hunter2: x", 2, "has only"},
		{"auth:\n  secret_env: hunter2", 2, "not set"},
		{"auth:\n  secret_file: hunter2", 2, "cannot read"},
		{"auth:\n  jwks_url: https://id.example", 2, "issuer and the audience"},
		{"origins:\n  - https://a.example\n  - https://b.example/", 3, "not an origin"},
		{"hosts:\n  - https://a.example", 2, "not a host"},
		{"anonymous:\n  - vertex\n  - graphy", 3, "vertex or graffy"},
		{"indexes:\n  a: {by: n}", 2, "needs a source"},
		{"indexes:\n  a: {source: b, by: n, words: t}", 2, "not both"},
		{"indexes:\n  a: {source: b}\n  c: {source: a}", 3, "is an index"},
		{"indexes:\n  a:\n    source: b\n    where: {n: [1]}", 4, "one string"},
		{"rules:\n  a:\n    write: old == null ? true : false", 3, "in quotes"},
		{"rules:\n  users/$uid/email: {read: false}", 2, "as {uid}"},
		{"rules:\n  users/:uid/email: {read: false}", 2, "as {uid}"},
		{"rules:\n  users/<uid>/email: {read: false}", 2, "as {uid}"},
		{"rules:\n  a:\n    read: \"!exists('banned/' + auth.sub)\"", 3, "each key by itself"},
		{"rules:\n  a:\n    read: get('/testServer/open')", 3, "each key by itself"},
		{"auth:\n  secret: ${hunter2_FOR_THE_TOKENS_OF_PRODUCTION}", 2, "secret_env"},
		{"indexes:\n  a:\n    source: b\n    by: -time", 4, "with last"},
		{"indexes:\n  a:\n    source: b\n    by: [owner, time DESC]", 4, "with last"},
		{"indexes:\n  a:\n    source: b\n    by: $key", 4, "no field"},
		{"indexes:\n  a:\n    source: b\n    words: title, body", 4, "in brackets"},
		{"indexes:\n  a:\n    source: b\n    where: {author.name: x}", 4, "author/name"},
	} {
		_, err := readApplication(t, c.text)
		if text := fmt.Sprint(err); !strings.Contains(text, fmt.Sprintf("winnow.yaml: line %d: ", c.line)) || !strings.Contains(text, c.mention) || strings.Contains(text, "hunter2") {
			t.Errorf("%q: got %v, want line %d and %q", c.text, err, c.line, c.mention)
		}
	}
}

func TestWhatTheFileClearlyMeansIsTaken(t *testing.T) {
	a := application(t, `
hosts:
origins: [https://a.example:443, http://b.example:443]
rules:
  a: {read: True, write: "exists(['a/b'], 'text/plain')"}
indexes:
  i: {source: a, by: ["price, net", "e.mail", Order No.], where: {zip: 01234, n: 10}}
`)
	equal(t, strings.Join(a.Indexes[0].By, "|"), "price, net|e.mail|Order No.")
	equal(t, fmt.Sprintf("%s", a.Indexes[0].Where), `map[n:10 zip:"01234"]`)
	s := start(t, server.Config{Application: a})
	for origin, want := range map[string]int{"https://a.example": 200, "http://a.example": 403, "http://b.example": 403} {
		equal(t, s.fromPage("GET", "localhost", "/healthz", "Origin", origin).Code, want)
	}
}

func TestABlankFileDoesNotLiftTheRules(t *testing.T) {
	for _, text := range []string{"", "# rules\n", "---\n# rules\n"} {
		_, err := readApplication(t, text)
		failsWith(t, err, "is empty")
	}
}

func TestASecretComesFromAFileBesideTheConfiguration(t *testing.T) {
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "key"), []byte("\ufeff"+secret+"\r\n"), 0o600))
	must(t, os.WriteFile(filepath.Join(folder, "winnow.yaml"), []byte("auth: {secret_file: key}"), 0o600))
	a, err := server.ReadApplication(filepath.Join(folder, "winnow.yaml"))
	must(t, err)
	equal(t, string(a.JWT.Secret), secret)
}

// examples returns the configurations on a page of the manual.
func examples(t *testing.T, page string) (found []*server.Application) {
	t.Setenv("WINNOW_SECRET", secret)
	text, err := os.ReadFile(filepath.Join("..", "docs", page))
	must(t, err)
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(text, -1) {
		found = append(found, application(t, string(block[1])))
	}
	return found
}

func TestTheManualsRoomIsForMembersOnly(t *testing.T) {
	s := start(t, server.Config{Application: examples(t, "access.md")[0]})
	const post, messages = `{"rooms":{"r":{"messages":{"1":{"by":"bob"}}}}}`, `{"rooms":{"r":{"messages":1}}}`
	equal(t, s.as("ann", "/v1/write", `{"rooms":{"r":{"owner":"ann","members":{"ann":true}}}}`).status, 200)
	for _, form := range []string{post, `{"rooms":{"r":{"members":{"bob":true}}}}`, `{"rooms":{"r":{"owner":"bob"}}}`} {
		s.as("bob", "/v1/write", form).refused(t, 403, wire.Forbidden, "/rooms/r")
	}
	s.as("ann", "/v1/write", `{"rooms":{"r":{"members":{"bob":true}}}}`)
	equal(t, s.as("bob", "/v1/write", post).status, 200)
	equal(t, string(s.as("ann", "/v1/read", messages).Data), post)
	s.as("ann", "/v1/write", `{"rooms":{"r":{"members":{"bob":null}}}}`)
	equal(t, string(s.as("bob", "/v1/read", messages).Data), `{"rooms":{"r":null}}`)
	equal(t, s.as("ann", "/v1/write", `{"rooms":{"r":null}}`).status, 200)
}

func TestTheManualsIndexesAnswerItsQueries(t *testing.T) {
	s := start(t, server.Config{Application: examples(t, "indexes.md")[0]})
	s.write(`{"posts":{"a":{"time":2,"title":"Oak river"},"b":{"time":1,"title":"Elm"}},"tasks":{"t":{"owner":"ann","done":false,"created":1,"title":"Prune"},"u":{"owner":"ann","done":true,"created":2}}}`)
	for form, want := range map[string]string{
		`{"postsByTime":[{"last":1},{"title":1}]}`:                      "Oak river",
		`{"openTasks":{"ann":[{"last":1},{"title":1}]}}`:                "Prune",
		`{"postSearch":[{"search":"oak riv*","first":10},{"title":1}]}`: "Oak river",
	} {
		stream := s.watch(form)
		data := string(stream.next().Data)
		if strings.Contains(data, "[]") { // until it is complete
			data = string(stream.next().Data)
		}
		equal(t, strings.Contains(data, want), true)
	}
}

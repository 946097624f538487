package vertex_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	secret   = "a secret that is long enough to do"
	withAuth = "auth: {secret: " + secret + "}\n"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A testClient is a client of a server on a loopback port.
type testClient struct {
	t             testing.TB
	server        *server.Server
	web           *httptest.Server
	token, cookie string
}

func start(t testing.TB, config server.Config) testClient {
	t.Helper()
	config.Data = t.TempDir()
	config.Logger = slog.New(slog.DiscardHandler)
	s, err := server.Open(config)
	must(t, err)
	web := httptest.NewServer(s)
	t.Cleanup(func() {
		must(t, s.Close())
		web.Close()
	})
	return testClient{t: t, server: s, web: web}
}

func configured(t testing.TB, yaml string) testClient {
	t.Helper()
	path := filepath.Join(t.TempDir(), "winnow.yaml")
	must(t, os.WriteFile(path, []byte(yaml), 0o600))
	a, err := server.ReadApplication(path)
	must(t, err)
	return start(t, server.Config{Application: &a})
}

// withToken returns v with a user's token. The user "root" is an admin.
func (v testClient) withToken(user string) testClient {
	var err error
	v.token, err = access.JWT{Secret: []byte(secret)}.Mint(user, time.Hour, access.Claims{"admin": user == "root"})
	must(v.t, err)
	return v
}

func (v testClient) as(user, password string) testClient {
	v.cookie = "theme=dark; username=" + user + "; password=" + password
	return v
}

func signUp(user, password string) string {
	quoted, _ := json.Marshal(password)
	return `{do:'mk', path:['_internal','users','` + user + `','private','password'], meta:{data:` + string(quoted) + `}}`
}

// addUser makes a user, and returns that user's client.
func (v testClient) addUser(user string) testClient {
	v.t.Helper()
	v.do(signUp(user, user+"-secret"))
	return v.as(user, user+"-secret")
}

func (v testClient) send(method, route, body string) (status int, reply string) {
	v.t.Helper()
	request, err := http.NewRequestWithContext(context.Background(), method, v.web.URL+route, strings.NewReader(body))
	must(v.t, err)
	request.Header.Set("Content-Type", "application/json-request")
	request.Header.Set("Cookie", v.cookie)
	if v.token != "" {
		request.Header.Set("Authorization", "Bearer "+v.token)
	}
	response, err := v.web.Client().Do(request)
	must(v.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(v.t, err)
	if kind := response.Header.Get("Content-Type"); kind != "application/json" {
		v.t.Errorf("the reply has the type %q", kind)
	}
	return response.StatusCode, strings.TrimSpace(string(text))
}

var bareName = regexp.MustCompile(`([{,] ?)(\w+):`)

// toJSON converts JavaScript's shorter object notation to JSON.
func toJSON(text string) string {
	return strings.ReplaceAll(bareName.ReplaceAllString(text, `$1"$2":`), "'", `"`)
}

// do sends actions that must succeed, and returns their results without the brackets.
func (v testClient) do(actions string) string {
	v.t.Helper()
	status, reply := v.send(http.MethodPost, "/vertex", "["+toJSON(actions)+"]")
	if status != http.StatusOK {
		v.t.Fatalf("%.300s: %d %.300s", actions, status, reply)
	}
	return reply[1 : len(reply)-1]
}

func (v testClient) expectResults(actions, results string) {
	v.t.Helper()
	if got := v.do(actions); got != toJSON(results) {
		v.t.Errorf("%.300s\n got %.300s\nwant %.300s", actions, got, toJSON(results))
	}
}

// expectError checks that the last of some actions is refused.
func (v testClient) expectError(actions, message string) {
	v.t.Helper()
	var sent []json.RawMessage
	body := "[" + toJSON(actions) + "]"
	must(v.t, json.Unmarshal([]byte(body), &sent))
	status, reply := v.send(http.MethodPost, "/vertex", body)
	var f struct {
		Message     string
		ActionIndex *int
	}
	_ = json.Unmarshal([]byte(reply), &f) // This fails for a successful reply, which is a list.
	if status != http.StatusInternalServerError || !strings.Contains(f.Message, message) || f.ActionIndex == nil || *f.ActionIndex != len(sent)-1 {
		v.t.Errorf("%.300s: got %d %.400s, want a failure with %q", actions, status, reply, message)
	}
}

func (v testClient) expectReply(route, body string, status int, mention string) string {
	v.t.Helper()
	got, reply := v.send(http.MethodPost, route, toJSON(body))
	if got != status || !strings.Contains(reply, toJSON(mention)) {
		v.t.Errorf("%s %.300s: got %d %.400s, want %d with %s", route, body, got, reply, status, mention)
	}
	return reply
}

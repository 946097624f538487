package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func fileOf(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input.json")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestPutAndGet(t *testing.T) {
	t.Parallel()
	d := serve(t)
	d.run("put", `{"users":{"1":{"name":"Orwell"}}}`).prints(`{"clock":4}` + "\n")
	d.run("put", "posts/1", `{"title":"1984","author":{"$link":["users","1"]}}`).prints(`{"clock":8}`)
	d.run("put", "/users/1/name/", `"Blair"`).prints(`{"clock":9}`)

	d.run("get", "users/1").prints(`{"data":{"users":{"1":{"name":"Blair"}}},"clock":9}` + "\n")
	d.run("get", "users/1", "--asof", "8").prints(`{"data":{"users":{"1":{"name":"Orwell"}}},"clock":8}`)
	d.run("get", "users", "--asof", "0").prints(`{"data":{"users":null},"clock":0}`)
	d.run("get", "posts", `[{"first":1},{"author":{"name":1}}]`).prints(`{"data":{"posts":[{"$key":"1","author":{"name":"Blair"}}]},`)

	d.run("put", "--", "posts", `{"$replace":{"$$n":0}}`).prints(`{"clock":`)
	d.run("put", "--", "posts/$n", "-9007199254740993").prints(`{"clock":`)
	d.run("put", "users", "null").prints(`{"clock":`)
	d.run("get", "/").prints(`{"data":[{"$key":"posts","$$n":-9007199254740993}],`)
}

func TestJSONFromFilesAndStandardInput(t *testing.T) {
	t.Parallel()
	d := serve(t)
	d.run("put", "--file", fileOf(t, "\ufeff{\r\n\"bom\": 1\r\n}\r\n")).prints(`{"clock":`)
	d.run("put", "wide", "--file", fileOf(t, "\xff\xfe\"\x00\xe9\x00\"\x00")).prints(`{"clock":`)
	for _, args := range [][]string{{"n"}, {"n", "-"}, {"n", "--file", "-"}} {
		launch(t, `{"$inc":1}`, append([]string{"put", "--server", d.web}, args...)...).outcome().prints(`{"clock":`)
	}
	const query, want = `{"bom":1,"wide":1,"n":1}`, `{"data":{"bom":1,"wide":"é","n":3},`
	d.run("get", "-f", fileOf(t, query)).prints(want)
	launch(t, query, "get", "--server", d.web).outcome().prints(want)
}

func TestBadInputIsNamedAndWritesNothing(t *testing.T) {
	t.Parallel()
	d := serve(t)
	d.run("put", "a", "hello").fails("needs its quotes")
	d.run("put", "a", `1,"b":2`).fails("line 1, column 2")
	d.run("put", `{"a":{"$inc":"x"}}`).fails("/a", "number")
	d.run("put", "--file", "missing.json").fails("missing.json")
	d.run("put", "--file", fileOf(t, "{\n\"a\": \"caf\xe9\"}")).fails("line 2", "UTF-8")
	d.run("put", "--file", fileOf(t, "{}"), `{}`).fails("not both")
	d.run("put", "a", "1", "2").fails("at most 2")
	d.run("put", "a").fails("empty")
	d.run("get", "a", "--asof", "5").fails("in the future")
	d.run("get", "a", "--asof", "now").fails("--asof")
	d.run("get", `{"a":2}`).fails("/a", "expected 1")
	d.run("watch", `{"a":2}`).fails("/a", "expected 1")
	d.run("get", "/").prints(`{"data":[],"clock":0}`)

	// The hint about quotes would mislead here.
	if o := d.run("put", "a", `{"b":1,}`); o.status != 1 || strings.Contains(o.stderr, "quotes") {
		t.Errorf("status %d, %q", o.status, o.stderr)
	}
}

func TestWatchOutlivesAKilledServer(t *testing.T) {
	t.Parallel()
	d := serve(t)
	w := launch(t, "", "watch", "--server", d.web, "n")
	expect := func(want string) {
		t.Helper()
		if got := w.line(); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	expect(`{"data":{"n":null},"clock":0}`)
	d.run("put", "n", "1").prints(`{"clock":2}`)
	expect(`{"data":{"n":1},"clock":2}`)
	d.kill()
	d.restart()
	d.run("put", "n", `{"$inc":1}`).prints(`{"clock":3}`)
	expect(`{"data":{"n":2},"clock":3}`)
	if status := w.stop(syscall.SIGINT); status != 0 {
		t.Errorf("status %d: %s", status, &w.stderr)
	}
}

func TestEveryCommandTakesTheSameAddresses(t *testing.T) {
	t.Parallel()
	d := serve(t)
	for _, address := range []string{"http://" + d.web + "/", "ws://" + d.web + "/v1/sync"} {
		winnow(t, "get", "a", "--server", address).prints(`{"data":{"a":null}`)
		if got := launch(t, "", "watch", "a", "--server", address).line(); got != `{"data":{"a":null},"clock":0}` {
			t.Errorf("watch printed %s", got)
		}
	}
	d.kill()
	for _, args := range [][]string{{"get", "a"}, {"put", "a", "1"}, {"watch", "a"}} {
		d.run(args[0], args[1:]...).fails(d.web, "is a server running")
		winnow(t, append(args, "--server", "ftp://"+d.web)...).fails("not a server's address")
	}
}

func TestAPutWithoutAnAnswerHasAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	hangsUp := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		panic(http.ErrAbortHandler)
	}))
	defer hangsUp.Close()
	winnow(t, "put", "a", "1", "--server", hangsUp.URL).fails("may or may not be committed")
}

func TestAnotherKindOfServerIsNotTakenForWinnow(t *testing.T) {
	t.Parallel()
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<html>")
	}))
	defer other.Close()
	winnow(t, "put", "a", "1", "--server", other.URL).fails("not that of a Winnow server")
}

func TestTheTextAddressIsNamedAsTheWrongOne(t *testing.T) {
	t.Parallel()
	d := serve(t)
	for _, command := range []string{"get", "put", "watch"} {
		winnow(t, command, "--server", d.text, "k", "1").fails("speaks the text protocol", "--listen")
	}
}

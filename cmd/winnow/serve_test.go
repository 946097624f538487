package main

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestServeDrainsOnSIGTERM(t *testing.T) {
	t.Parallel()
	d := serve(t)
	text, err := net.Dial("tcp", d.text)
	must(t, err)
	must(t, text.Close())
	stream, err := http.Get("http://" + d.web + "/v1/watch?q=%7B%7D")
	must(t, err)
	defer stream.Body.Close()

	// Start a write, and hold back its body until the drain has begun.
	conn, err := net.Dial("tcp", d.web)
	must(t, err)
	defer conn.Close()
	replies := bufio.NewReader(conn)
	send := func(text string, want int) {
		_, err := io.WriteString(conn, text)
		must(t, err)
		response, err := http.ReadResponse(replies, nil)
		must(t, err)
		defer response.Body.Close()
		if response.StatusCode != want {
			t.Fatalf("got %s, want %d", response.Status, want)
		}
	}
	send("POST /v1/write HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 7\r\n\r\n", http.StatusContinue)

	d.signal(syscall.SIGTERM)
	_, err = io.ReadAll(stream.Body) // The stream ends when the drain begins.
	must(t, err)
	send(`{"a":1}`, http.StatusOK)
	if o := d.outcome(); o.status != 0 || !strings.Contains(o.stderr, "msg=draining") {
		t.Errorf("status %d, log %s", o.status, o.stderr)
	}
	d.restart()
	d.run("get", "a").prints(`{"data":{"a":1},`)
}

func TestServeNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	d := serve(t)
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	for _, c := range []struct{ flags, mentions []string }{
		{[]string{"--data", d.data}, []string{d.data, "in use"}},
		{[]string{"--data", file}, []string{file, "not a directory"}},
		{[]string{"--data", ""}, []string{"data folder"}},
		{[]string{"--listen", d.web}, []string{d.web, "in use", "--listen"}},
		{[]string{"--text-listen", d.text}, []string{d.text, "in use", "--text-listen"}},
		{[]string{"--listen", "127.0.0.1"}, []string{"missing port"}},
		{[]string{"--listen", ""}, []string{"--listen needs"}},
		{[]string{"--cache", "lots"}, []string{"--cache", `"lots"`}},
		{[]string{"--log-level", "loud"}, []string{"--log-level", `"loud"`}},
		{[]string{"--port", "1"}, []string{"--port", "winnow serve --help"}},
	} {
		winnow(t, slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--text-listen", ""}, c.flags)...).fails(c.mentions...)
	}
	d.run("put", "a", "1").prints(`{"clock":`)
}

func TestCommandNames(t *testing.T) {
	t.Parallel()
	if o := winnow(t, "version"); !strings.HasPrefix(o.stdout, "winnow ") || !strings.Contains(o.stdout, runtime.Version()) {
		t.Errorf("version printed %q", o.stdout)
	}
	winnow(t, "gte").fails(`unknown command "gte"`)
}

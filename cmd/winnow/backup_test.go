package main

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/winnow-sync/winnow/client"
)

func serveFolder(t *testing.T, data string) *daemon {
	t.Helper()
	d := &daemon{data: data, web: "127.0.0.1:0", text: "127.0.0.1:0"}
	d.start(t)
	return d
}

func backUp(t *testing.T, d *daemon, dir string) (printed string) {
	t.Helper()
	p := launch(t, "", "backup", dir, "--server", d.web)
	printed = p.line()
	if p.wait() != 0 {
		t.Fatal(&p.stderr)
	}
	return printed
}

// listing returns the path and content of everything under a folder.
func listing(t *testing.T, dir string) string {
	t.Helper()
	var all strings.Builder
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !entry.IsDir() {
			content, err = os.ReadFile(path)
		}
		fmt.Fprintf(&all, "%s %q\n", path, content)
		return err
	}))
	return all.String()
}

// expectUntouched runs a command that must fail and change nothing under dir.
func expectUntouched(t *testing.T, dir, mention string, args ...string) {
	t.Helper()
	before := listing(t, dir)
	p := launch(t, "", args...)
	if p.wait() != 1 || !strings.Contains(p.stderr.String(), mention) {
		t.Errorf("winnow %q: status %d and %q, want 1 and %q", args, p.wait(), &p.stderr, mention)
	}
	if after := listing(t, dir); after != before {
		t.Errorf("winnow %q changed\n%.500s\ninto\n%.500s", args, before, after)
	}
}

func TestABackupUnderLoadHoldsWholeCommits(t *testing.T) {
	t.Parallel()
	d := serve(t)
	l := newLoad(t, d)
	stop := l.start()
	l.await(20)
	acknowledged := l.await(0)
	dir := t.TempDir() // A backup accepts a folder that exists, if it is empty.
	printed := backUp(t, d, dir)
	l.await(1)
	stop()

	copied := serveFolder(t, dir)
	stored := audit(t, copied.web, acknowledged)
	// The copy remembers its numbered writes, so repeating the last one must not move its clock.
	must(t, writeNumbered(t.Context(), copied.web, stored["http"]))
	clock, err := call(t.Context(), copied.web, "/v1/read", `{}`, nil)
	must(t, err)
	if printed != fmt.Sprintf(`{"clock":%d}`, clock) {
		t.Errorf("backup printed %s, and the copy is at %d", printed, clock)
	}
}

func TestServingABackupResetsClientsThatSawMore(t *testing.T) {
	t.Parallel()
	d := serve(t)
	ctx := t.Context()
	put := func(d *daemon, form string) {
		_, err := call(ctx, d.web, "/v1/write", form, nil)
		must(t, err)
	}
	put(d, `{"rows":{"kept":1}}`)
	dir := filepath.Join(t.TempDir(), "copy")
	backUp(t, d, dir)
	put(d, `{"rows":{"lost":1}}`)
	c, err := client.Dial(ctx, d.web)
	must(t, err)
	defer c.Close()
	w, err := client.Watch[map[string]int](ctx, c, client.At("rows"))
	must(t, err)
	_, err = w.Next(ctx)
	must(t, err)
	d.stop(syscall.SIGTERM)

	// The copy moves beyond the client's clock before the client connects to it.
	copied := serveFolder(t, dir)
	put(copied, `{"rows":{"new":1,"newer":1}}`)
	copied.stop(syscall.SIGTERM)
	d.data = dir
	d.restart()
	for {
		u, err := w.Next(ctx)
		must(t, err)
		if !u.Status.Stale {
			if got := fmt.Sprint(u.Value); !u.Change.Reset || got != "map[kept:1 new:1 newer:1]" {
				t.Errorf("got %s, with reset %t", got, u.Change.Reset)
			}
			return
		}
	}
}

func TestAFailedBackupLeavesNothing(t *testing.T) {
	t.Parallel()
	d := serve(t)
	parent := t.TempDir()
	_, err := call(t.Context(), d.web, "/v1/write", `{"a":"needle"}`, nil)
	must(t, err)
	response, err := http.Get("http://" + d.web + "/v1/backup")
	must(t, err)
	defer response.Body.Close()
	whole, err := io.ReadAll(response.Body)
	must(t, err)

	dir := filepath.Join(parent, "copy")
	for _, c := range []struct {
		stream  []byte
		mention string
	}{
		{nil, "cut short"}, {whole[:len(whole)/2], "cut short"}, {whole[:len(whole)-1], "cut short"},
		{bytes.Replace(whole, []byte("needle"), []byte("noodle"), 1), "checksum"},
		{bytes.Replace(whole, []byte("format 1"), []byte("format 2"), 1), "has format 2"},
		{[]byte("<html>\n"), "not the start of a backup"},
	} {
		source := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(c.stream) }))
		expectUntouched(t, parent, c.mention, "backup", dir, "--server", source.URL)
		source.Close()
	}

	must(t, os.WriteFile(filepath.Join(parent, "file"), []byte("mine"), 0o600))
	expectUntouched(t, parent, "is not empty", "backup", parent, "--server", d.web)
	expectUntouched(t, parent, "not a directory", "backup", filepath.Join(parent, "file"), "--server", d.web)
	expectUntouched(t, parent, "no such file", "backup", filepath.Join(dir, "inner"), "--server", d.web)
}

func TestAFolderOfANewerFormatOrInUseIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	newer := t.TempDir()
	must(t, os.WriteFile(filepath.Join(newer, "FORMAT"), []byte("winnow format 3\n"), 0o600))
	for dir, mention := range map[string]string{newer: "it has format 3", serve(t).data: "in use by another process"} {
		expectUntouched(t, dir, mention, "serve", "--data", dir, "--listen", "127.0.0.1:0", "--text-listen", "")
		expectUntouched(t, dir, mention, "shell", "--data", dir)
	}
}

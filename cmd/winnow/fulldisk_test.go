package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/sync/wire"
)

// With this in its environment, the command can write no file beyond 16 KiB, which
// is as near to a full disk as a test gets without privileges.
const withSmallFiles = "WINNOW_TEST_SMALL_FILES"

func init() {
	if os.Getenv(withSmallFiles) != "" {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 16 << 10, Max: 16 << 10}); err != nil {
			panic(err)
		}
	}
}

func TestAServerThatCannotWriteSaysSoAndServesReads(t *testing.T) {
	t.Setenv(withSmallFiles, "1")
	d := serve(t)
	t.Setenv(withSmallFiles, "")
	ctx := t.Context()
	acknowledged := map[string]int{}
	var err error
	for n := 1; err == nil && n < 1000; n++ {
		_, err = call(ctx, d.web, "/v1/write", entry("http", n), nil)
		if err == nil {
			acknowledged["http"] = n
		}
	}
	expectUnavailable := func(what string, err error) {
		t.Helper()
		if !errors.Is(err, wire.Unavailable) || !strings.Contains(err.Error(), "file too large") {
			t.Fatalf("%s: got %v, want unavailable with the cause", what, err)
		}
	}
	expectUnavailable("HTTP", err)

	health, err := http.Get("http://" + d.web + "/healthz")
	must(t, err)
	defer health.Body.Close()
	expectUnavailable("/healthz", wire.ErrorOfResponse(health))

	textConn, err := text.Dial(ctx, d.text)
	must(t, err)
	defer textConn.Close()
	if _, err := textConn.Do(ctx, `write (name="a")`); !strings.Contains(fmt.Sprint(err), "cannot write to its disk") {
		t.Errorf("text: got %v", err)
	}

	c, err := client.Dial(ctx, d.web)
	must(t, err)
	defer c.Close()
	queued, err := c.Queue(1, "queued")
	must(t, err)
	for state := range c.States(ctx) {
		if state.Err != nil {
			expectUnavailable("WebSocket", state.Err)
			break
		}
	}

	if stored := audit(t, d.web, acknowledged); stored["http"] != acknowledged["http"] {
		t.Errorf("reads show %d writes of %d", stored["http"], acknowledged["http"])
	}
	copied := filepath.Join(t.TempDir(), "copy")
	backUp(t, d, copied)
	audit(t, serveFolder(t, copied).web, acknowledged)

	if status := d.stop(syscall.SIGTERM); status != 0 {
		t.Fatalf("status %d: %s", status, &d.stderr)
	}
	d.restart()
	audit(t, d.web, acknowledged)
	_, err = queued.Wait(ctx)
	must(t, err)
}

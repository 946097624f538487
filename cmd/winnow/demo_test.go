package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

var demoOnFreePorts = []string{"demo", "--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0"}

func lastWord(line string) string { return strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]) }

func expectPage(t *testing.T, url, mention string) {
	t.Helper()
	response, err := http.Get(url)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != http.StatusOK || !strings.Contains(string(body), mention) {
		t.Errorf("%s gave %d and %.200q, want %q in it", url, response.StatusCode, body, mention)
	}
}

func busyAddress(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l.Addr().String()
}

func TestTheDemoEndsCleanlyAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGHUP} {
		// The working folder is also the temporary folder, so that one listing covers both.
		folder := t.TempDir()
		must(t, os.Mkdir(filepath.Join(folder, "winnow-data"), 0o700))
		must(t, os.WriteFile(filepath.Join(folder, "winnow.yaml"), []byte("not: valid"), 0o600))
		before := listing(t, folder)
		p := launchWith(t, func(cmd *exec.Cmd) {
			cmd.Dir = folder
			cmd.Env = append(cmd.Env, "TMPDIR="+folder)
		}, append(demoOnFreePorts, "--pace", "1ms")...)
		expectPage(t, lastWord(p.line()), "<title>Issues")
		expectPage(t, lastWord(p.line()), "<title>Notes")
		winnow(t, "get", "--server", lastWord(p.line()), "issues/00000001/assignee", `{"name": 1}`).
			prints(`{"data":{"issues":{"00000001":{"assignee":{"name":"Team Kestrel"}}}}`)
		if status := p.stop(signal); status != 0 || p.stderr.Len() > 0 {
			t.Errorf("%v gave status %d and %q", signal, status, &p.stderr)
		}
		if after := listing(t, folder); after != before {
			t.Errorf("after %v the folder has %s, want %s", signal, after, before)
		}
	}
}

func TestTheDemoTakesOtherPortsInPlaceOfBusyDefaults(t *testing.T) {
	t.Parallel()
	web := busyAddress(t)
	text := busyAddress(t)
	out, in := io.Pipe()
	var notes strings.Builder
	c := demoCommand(web, text)
	c.SetArgs([]string{})
	c.SetOut(in)
	c.SetErr(&notes)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go func() { _ = in.CloseWithError(c.ExecuteContext(ctx)) }()
	lines := bufio.NewReader(out)
	line, err := lines.ReadString('\n')
	must(t, err)
	expectPage(t, lastWord(line), "<title>Issues")
	stop()
	_, err = io.ReadAll(lines)
	must(t, err)
	if !strings.Contains(notes.String(), web+" is not free") || !strings.Contains(notes.String(), text+" is not free") {
		t.Errorf("it said %q", &notes)
	}
}

func TestTheDemoRefusesWhatItCannotDoAsAsked(t *testing.T) {
	t.Parallel()
	busy := busyAddress(t)
	for _, flag := range []string{"--listen", "--text-listen"} {
		winnow(t, append(demoOnFreePorts, flag, busy)...).fails(busy, flag)
		winnow(t, append(demoOnFreePorts, flag, ":0")...).fails("loopback", flag)
	}
	winnow(t, append(demoOnFreePorts, "--pace", "-1s")...).fails("--pace")
}

//go:build unix

package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"
)

func TestOnlyATerminalSeesProgress(t *testing.T) {
	t.Parallel()
	d := serve(t)
	args := []string{"import", "--server", d.web, "t", fileOf(t, `{"a":1}`)}
	if p := launch(t, "", args...); p.wait() != 0 || p.stderr.Len() > 0 {
		t.Errorf("without a terminal: status %d, standard error %q", p.wait(), &p.stderr)
	}

	master, tty, err := pty.Open()
	must(t, err)
	defer master.Close()
	launchWith(t, func(cmd *exec.Cmd) { cmd.Stderr = tty }, args...)
	must(t, tty.Close())
	shown := ""
	part := make([]byte, 4096)
	for !strings.Contains(shown, "writing") {
		n, err := master.Read(part)
		shown += string(part[:n])
		if err != nil {
			t.Fatalf("the terminal shows %q, and no bar for writing", shown)
		}
	}
}

//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"
)

const (
	ctrlA, ctrlC, ctrlD = "\x01", "\x03", "\x04"
	up, left            = "\x1b[A", "\x1b[D"
)

// A terminal is a shell on a pseudo-terminal.
type terminal struct {
	*process
	pty    *os.File
	mode   *term.State // before the shell began
	unread string
}

func openTerminal(t *testing.T, state string, args ...string) *terminal {
	t.Helper()
	master, tty, err := pty.Open()
	must(t, err)
	defer tty.Close()
	t.Cleanup(func() { _ = master.Close() })
	must(t, pty.Setsize(master, &pty.Winsize{Rows: 24, Cols: 200}))
	mode, err := term.GetState(int(tty.Fd()))
	must(t, err)
	p := launchWith(t, func(cmd *exec.Cmd) {
		cmd.Stdin = tty
		cmd.Stdout = tty
		cmd.Stderr = tty
		cmd.Env = append(cmd.Env, "TERM=xterm", "XDG_STATE_HOME="+state)
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	}, args...)
	return &terminal{process: p, pty: master, mode: mode}
}

// press types keys, and waits for some texts to appear in turn.
func (s *terminal) press(keys string, shown ...string) {
	s.t.Helper()
	_, err := s.pty.WriteString(keys)
	must(s.t, err)
	buffer := make([]byte, 4096)
	for _, want := range shown {
		for !strings.Contains(s.unread, want) {
			n, err := s.pty.Read(buffer)
			s.unread += string(buffer[:n])
			if err != nil {
				s.t.Fatalf("after %q the terminal shows %q, want %q", keys, s.unread, want)
			}
		}
		_, s.unread, _ = strings.Cut(s.unread, want)
	}
}

// expectExit checks the shell's exit status, and that it has restored the terminal's mode.
func (s *terminal) expectExit(want int) {
	s.t.Helper()
	if status := s.wait(); status != want {
		s.t.Errorf("status %d, want %d", status, want)
	}
	if mode, err := term.GetState(int(s.pty.Fd())); err != nil || !reflect.DeepEqual(mode, s.mode) {
		s.t.Errorf("the terminal was left in another mode (%v)", err)
	}
}

func TestThePromptAnswersEachRequest(t *testing.T) {
	t.Parallel()
	inBothModes(t, func(t *testing.T, shell []string) {
		s := openTerminal(t, t.TempDir(), shell...)
		s.press("", firstPrompt)
		s.press("\r(: no reply :)\r", "reply :)", "\n"+firstPrompt)
		s.press("write (result=literal=done\r", morePrompt)
		s.press("value=\"a\tb\r", morePrompt)
		s.press("c\")\r", "ok done\r\n"+firstPrompt)
		s.press("ead (result=valu)"+left+"e"+ctrlA+"r\r", "ok \"a\tb\\nc\"\r\n"+firstPrompt)
		s.press("read (\r", morePrompt)
		s.press(" #)\r", "on line 2, column 2", firstPrompt)

		s.press("write (\r", morePrompt)
		s.press("dropped", "dropped")
		s.press(ctrlC, "^C", firstPrompt)
		s.press("sync ()\r", "ok 1\r\n"+firstPrompt)
		s.press(ctrlD)
		s.expectExit(0)
	})
}

func TestHistoryIsKeptPrivatelyAcrossRuns(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	data := t.TempDir()
	s := openTerminal(t, state, "shell", "--data", data)
	s.press("", firstPrompt)
	s.press("write (\r  value=\"a\rb\")\r", "ok (", firstPrompt)
	s.signal(syscall.SIGTERM)
	s.expectExit(1)

	info, err := os.Stat(filepath.Join(state, "winnow", "history"))
	must(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("the history has mode %v", info.Mode())
	}
	s = openTerminal(t, state, "shell", "--data", data)
	s.press("", firstPrompt)
	s.press(up, `write ( value="a\nb")`)
	s.press("\rread (result=((value)))\r", `ok (("a\nb") ("a\nb"))`)
}

func TestThePromptWorksWithoutAPlaceForHistory(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	s := openTerminal(t, file, "shell", "--data", t.TempDir())
	s.press("", "history will not be kept", firstPrompt)
	s.press("sync ()\r", "ok 0")
}

func TestCtrlCEndsAWaitAtThePrompt(t *testing.T) {
	t.Parallel()
	s := openTerminal(t, t.TempDir(), "shell", "--predictable", "--data", t.TempDir())
	s.press("", firstPrompt)
	s.press(waitingRead("00000012400034568000000000000000"), "()", "\n")
	// The test sends the signal itself, because a typed Ctrl-C could still reach the line editor.
	s.signal(syscall.SIGINT)
	s.press("", "interrupt")
	s.expectExit(1)
}

func TestThePromptOutlastsItsServer(t *testing.T) {
	t.Parallel()
	d := serve(t)
	s := openTerminal(t, t.TempDir(), "shell", "--server", d.text)
	s.press("", firstPrompt)
	s.press("write ()\r", "ok (", firstPrompt)
	d.kill()
	s.press("sync ()\r", "is a server running", firstPrompt)
	d.restart()
	s.press(up+"\r", "ok 1")
}

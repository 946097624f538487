package main

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// With this in its environment, the test binary is the winnow command.
const asCommand = "WINNOW_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(asNATS) != "" {
		runNATS()
	}
	if os.Getenv(asCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// A process is one run of the winnow command. It ends with the test at the latest.
type process struct {
	t      testing.TB
	cmd    *exec.Cmd
	stdout *bufio.Reader
	stderr strings.Builder // Read this only after wait.
	// wait returns the exit status, or -1 after a fatal signal.
	wait func() int
}

func launch(t testing.TB, stdin string, args ...string) *process {
	t.Helper()
	return launchWith(t, func(cmd *exec.Cmd) { cmd.Stdin = strings.NewReader(stdin) }, args...)
}

// launchWith lets adjust change the command before it starts.
func launchWith(t testing.TB, adjust func(*exec.Cmd), args ...string) *process {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	// This timeout only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	t.Cleanup(cancel)
	// Unlike StdoutPipe, this pipe can still be read after the process has ended.
	out, in, err := os.Pipe()
	must(t, err)
	defer in.Close()

	p := &process{t: t, cmd: exec.CommandContext(ctx, self, args...), stdout: bufio.NewReader(out)}
	p.cmd.Env = append(os.Environ(), asCommand+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	p.cmd.Dir = t.TempDir()
	p.cmd.Stdout = in
	p.cmd.Stderr = &p.stderr
	adjust(p.cmd)
	must(t, p.cmd.Start())
	p.wait = sync.OnceValue(func() int {
		_ = p.cmd.Wait() // The exit status carries the same information.
		return p.cmd.ProcessState.ExitCode()
	})
	t.Cleanup(func() {
		p.wait()
		_ = out.Close()
	})
	return p
}

// line waits for the next line of standard output.
func (p *process) line() string {
	p.t.Helper()
	line, err := p.stdout.ReadString('\n')
	if err != nil {
		p.t.Fatalf("winnow %q ended with status %d: %s", p.cmd.Args[1:], p.wait(), &p.stderr)
	}
	return strings.TrimSuffix(line, "\n")
}

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(signal))
}

// stop sends a signal and returns the exit status.
func (p *process) stop(signal syscall.Signal) int {
	p.t.Helper()
	p.signal(signal)
	return p.wait()
}

// A daemon is a running winnow serve.
type daemon struct {
	*process
	data  string
	flags []string
	// web and text are its two addresses, as host:port.
	web, text string
}

// serve starts a server on a new folder and free ports, and waits until it listens.
func serve(t testing.TB, flags ...string) *daemon {
	t.Helper()
	d := &daemon{data: t.TempDir(), flags: flags, web: "127.0.0.1:0", text: "127.0.0.1:0"}
	d.start(t)
	return d
}

func (d *daemon) start(t testing.TB) {
	t.Helper()
	d.process = launch(t, "", append([]string{"serve", "--data", d.data, "--listen", d.web, "--text-listen", d.text}, d.flags...)...)
	address := func(label string) string {
		line := d.line()
		rest, found := strings.CutPrefix(line, label)
		if !found {
			t.Fatalf("serve printed %q, want %q and an address", line, label)
		}
		return strings.TrimSpace(rest)
	}
	d.web = address("HTTP and WebSocket: http://")
	d.text = address("Text protocol:")
}

// kill ends the server without warning.
func (d *daemon) kill() {
	d.t.Helper()
	d.stop(syscall.SIGKILL)
}

// restart starts a server that has ended again, on the same folder and addresses.
func (d *daemon) restart() {
	d.t.Helper()
	d.start(d.t)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// hangTimeout only turns a hang into a failure. No test expects a wait to come near it.
const hangTimeout = time.Minute

// poll waits for a condition in another process, by calling check until it returns nil. If ctx
// ends first, poll returns the last error of check.
func poll(ctx context.Context, check func() error) error {
	ticks := time.Tick(10 * time.Millisecond)
	for {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return err
		}
	}
}

// eventually waits for check to return nil, and fails the test if it never does.
func eventually(t testing.TB, check func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), hangTimeout)
	defer cancel()
	must(t, poll(ctx, check))
}

package examples_test

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph/key"
)

func TestTheReadmesProgramSeesItsBatchJob(t *testing.T) {
	readme, err := os.ReadFile("../README.md")
	must(t, err)
	fromReadme := func(pattern string) string {
		t.Helper()
		match := regexp.MustCompile(pattern).FindSubmatch(readme)
		if match == nil {
			t.Fatalf("the README has nothing like %s", pattern)
		}
		return string(match[1])
	}
	s, web, _ := serve(t)
	// At this point in the README, the browser has written this data.
	_, err = s.Write(t.Context(), map[string]any{
		"users": map[string]any{"orwell": map[string]any{"name": "Eric Blair"}},
		"posts": map[string]any{"1": map[string]any{"title": "1984", "author": key.Path{"users", "orwell"}}},
	})
	must(t, err)

	program := filepath.Join(t.TempDir(), "watch")
	before, after, found := strings.Cut(fromReadme("(?s)```go\n(.*?)```"), "127.0.0.1:7420")
	if !found {
		t.Fatal("the README's program does not dial the default address")
	}
	must(t, os.WriteFile(program+".go", []byte(before+web+after), 0o600))
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", program, program+".go").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	// The limit only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	watch := exec.CommandContext(ctx, program)
	watch.Stderr = t.Output()
	out, err := watch.StdoutPipe()
	must(t, err)
	must(t, watch.Start())
	defer func() {
		cancel()
		_ = watch.Wait() // The program ends only by being killed, so Wait always fails.
	}()
	lines := bufio.NewScanner(out)
	await := func(want string) {
		t.Helper()
		var last string
		for last != want {
			if !lines.Scan() {
				t.Fatalf("the last line was %q, want %q", last, want)
			}
			last = lines.Text()
		}
	}

	await(fromReadme("`go run watch.go` prints `(.*?)`"))
	must(t, s.Shell(ctx, strings.NewReader(fromReadme("(?s)<<'END'\n(.*?)END\n")), t.Output()))
	await(fromReadme("the Go program prints `(.*?)`"))
}

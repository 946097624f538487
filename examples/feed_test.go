package examples_test

import (
	"bufio"
	"context"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve runs a server on loopback until the test ends.
func serve(t *testing.T) (s *server.Server, webAddress, textAddress string) {
	s, err := server.Open(server.Config{Data: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	web, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	batch, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	served := make(chan error)
	go func() { served <- s.Serve(t.Context(), web, batch) }()
	t.Cleanup(func() { must(t, <-served) })
	return s, web.Addr().String(), batch.Addr().String()
}

func TestTheBatchJobFeedsTheSubscriber(t *testing.T) {
	programs := t.TempDir()
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", programs, "./batchjob", "./subscriber").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	// The limit only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	s, web, batch := serve(t)

	subscriber := exec.CommandContext(ctx, filepath.Join(programs, "subscriber"), "-server", web)
	subscriber.Stderr = t.Output()
	out, err := subscriber.StdoutPipe()
	must(t, err)
	must(t, subscriber.Start())
	defer func() {
		_ = subscriber.Process.Signal(os.Interrupt) // If the process has already failed, Wait reports that.
		must(t, subscriber.Wait())
	}()
	lines := bufio.NewScanner(out)
	awaitList := func(want string) {
		t.Helper()
		var list, last string
		for lines.Scan() {
			switch line := lines.Text(); {
			case strings.HasPrefix(line, " by ") || strings.HasSuffix(line, " by "):
				t.Errorf("the subscriber showed half a post: %q", line)
			case line != "":
				list += line + "\n"
			case list == want:
				return
			default:
				last = list
				list = ""
			}
		}
		t.Fatalf("the last list was %q, want %q", last, want)
	}
	load := func() {
		t.Helper()
		out, err := exec.CommandContext(ctx, filepath.Join(programs, "batchjob"), "-server", batch).CombinedOutput()
		if err != nil || string(out) != "loaded 3 users and 4 posts\n" {
			t.Fatalf("%v: %s", err, out)
		}
	}

	const loaded = `Pride and Prejudice by Jane Austen
Emma by Jane Austen
Frankenstein by Mary Shelley
Moby-Dick; or, "The Whale" by Herman Melville
`
	awaitList("")
	load()
	awaitList(loaded)
	_, err = s.Write(ctx, map[string]any{"users": map[string]any{"austen": map[string]string{"name": "A Lady"}}})
	must(t, err)
	awaitList(strings.ReplaceAll(loaded, "Jane Austen", "A Lady"))
	load()
	awaitList(loaded)
}

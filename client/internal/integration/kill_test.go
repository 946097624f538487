package integration_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/internal/testhook"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
)

const (
	childVariable = "WINNOW_TEST_CHILD"
	childWrites   = 2
)

// runChild is the child process. At each step it prints the name of the step, and then
// waits for a byte on its input.
func runChild(t *testing.T, address, file string) {
	var mu sync.Mutex // While one goroutine waits at a step, no other gets past one.
	step := func(name string) {
		mu.Lock()
		defer mu.Unlock()
		fmt.Println("step", name)
		_, err := io.ReadFull(os.Stdin, make([]byte, 1))
		must(t, err)
	}
	c, err := client.Dial(t.Context(), address, client.WithFile(file), atEachFileStep(step))
	must(t, err)
	_, err = client.Watch[int](t.Context(), c, client.At("n"))
	must(t, err)
	for range childWrites {
		p, err := c.Queue(graph.Increment(graph.Int(1)), "n")
		must(t, err)
		step("queued")
		_, err = p.Wait(t.Context())
		must(t, err)
		step("answered")
		must(t, testhook.Save(c))
	}
	must(t, c.Close())
	step("closed")
}

func TestTheQueueDrainsAfterAKillAtEachStep(t *testing.T) {
	if address, file, isChild := strings.Cut(os.Getenv(childVariable), " "); isChild {
		runChild(t, address, file)
		return
	}
	t.Parallel()
	for steps, last := 1, ""; last != "closed"; steps++ {
		s := newTestServer(t, server.Config{})
		file := filepath.Join(t.TempDir(), "cache")
		child := exec.CommandContext(s.ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), childVariable+"="+*s.address.Load()+" "+file)
		in, err := child.StdinPipe()
		must(t, err)
		out, err := child.StdoutPipe()
		must(t, err)
		must(t, child.Start())
		lines := bufio.NewScanner(out)
		stored := 0
		// adding says that the child is committing a write to its file. It can then stop at the
		// step of a periodic save, so the file may have one write more than it has reported.
		adding := false
		for i := range steps {
			if i > 0 {
				adding = adding || last == "before add the write to"
				_, err = in.Write([]byte{0})
				must(t, err)
			}
			lines.Scan()
			var ok bool
			last, ok = strings.CutPrefix(lines.Text(), "step ")
			if !ok {
				t.Fatalf("the child said %q", lines.Text())
			}
			if last == "after add the write to" {
				stored++
				adding = false
			}
		}
		must(t, child.Process.Kill())
		equal(t, fmt.Sprint(child.Wait()), "signal: killed")

		tc := s.startOffline(file)
		if last == "closed" {
			equal(t, stored, childWrites)
			equal(t, tc.State().Pending, 0)
		}
		tc.heal()
		must(t, tc.increment(tc.ctx)) // The server must not mistake this write for one of the child's.
		if got := read[int](tc, client.At("n")).Value - 1; got != stored && (!adding || got != stored+1) {
			t.Fatalf("after a kill at step %d, %q, %d writes have had %d effects", steps, last, stored, got)
		}
		must(t, tc.Close())
		s.stop()
	}
}

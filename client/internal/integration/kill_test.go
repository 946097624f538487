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
	victimVariable = "WINNOW_TEST_VICTIM"
	victimWrites   = 2
)

// beVictim is the child process. It names each step, and then waits to be let on.
func beVictim(t *testing.T, address, file string) {
	var mu sync.Mutex // once one goroutine is waiting, no other gets past a step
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
	for range victimWrites {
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
	if address, file, isVictim := strings.Cut(os.Getenv(victimVariable), " "); isVictim {
		beVictim(t, address, file)
		return
	}
	t.Parallel()
	for steps, last := 1, ""; last != "closed"; steps++ {
		s, file := newSite(t, server.Config{}), filepath.Join(t.TempDir(), "cache")
		victim := exec.CommandContext(s.ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
		victim.Env = append(os.Environ(), victimVariable+"="+*s.address.Load()+" "+file)
		in, err := victim.StdinPipe()
		must(t, err)
		out, err := victim.StdoutPipe()
		must(t, err)
		must(t, victim.Start())
		// A periodic save may be the step that is reached while a write is being added.
		stored, adding, lines := 0, false, bufio.NewScanner(out)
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
			} else if last == "after add the write to" {
				stored, adding = stored+1, false
			}
		}
		must(t, victim.Process.Kill())
		equal(t, fmt.Sprint(victim.Wait()), "signal: killed")

		u := s.startOffline(file)
		if last == "closed" {
			equal(t, stored, victimWrites)
			equal(t, u.State().Pending, 0)
		}
		u.mend()
		must(t, u.increment(u.ctx)) // which must not be taken for one of the child's
		if got := read[int](u, client.At("n")).Value - 1; got != stored && (!adding || got != stored+1) {
			t.Fatalf("after a kill at step %d, %q, %d writes have had %d effects", steps, last, stored, got)
		}
		must(t, u.Close())
		s.stop()
	}
}

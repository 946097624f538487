package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph"
)

var failoverRounds = flag.Int("failover.rounds", 1, "how often the cluster suffers each fault")

// A trio is a cluster of three servers, with writers that go on through every fault.
type trio struct {
	t     *testing.T
	nodes [3]*daemon
	web   [3]string

	mu           sync.Mutex
	acknowledged map[string]int
}

func (d *daemon) ask(request string) (string, error) {
	ctx, cancel := context.WithTimeout(d.t.Context(), 20*time.Second)
	defer cancel()
	conn, err := text.Dial(ctx, d.text)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	reply, err := conn.Do(ctx, request)
	return fmt.Sprint(reply.Data), err
}

func (d *daemon) ready() error {
	response, err := http.Get("http://" + d.web + "/readyz")
	if err == nil && response.Body.Close() == nil && response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return err
}

// writer returns the node that the two others send their writes to.
func (c *trio) writer() (writer *daemon) {
	eventually(c.t, func() error {
		var all string
		for _, d := range c.nodes {
			status, err := d.ask("status (replica)")
			err = errors.Join(err, d.ready())
			if err != nil {
				return err
			}
			all += status
		}
		for _, writer = range c.nodes {
			if strings.Count(all, "tcp://"+writer.text) == 2 {
				return nil
			}
		}
		return fmt.Errorf("no writer: %s", all)
	})
	return writer
}

func (c *trio) note(writer string, n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.acknowledged[writer] = n
}

// keepWriting sends each write, to one node after another, until it is acknowledged.
func (c *trio) keepWriting(ctx context.Context, name string, write func(_ context.Context, d, n int) error) {
	for n, d := 1, 0; ctx.Err() == nil; d = (d + 1) % len(c.nodes) {
		attempt, cancel := context.WithTimeout(ctx, time.Second)
		err := write(attempt, d, n)
		cancel()
		if err == nil {
			c.note(name, n)
			n++
		} else {
			<-time.After(10 * time.Millisecond)
		}
	}
}

// recovery returns how long it takes until a write that is made from now on is acknowledged.
func (c *trio) recovery() time.Duration {
	began := time.Now()
	c.mu.Lock()
	before := maps.Clone(c.acknowledged)
	c.mu.Unlock()
	await := func(name string, more int) {
		eventually(c.t, func() error {
			c.mu.Lock()
			defer c.mu.Unlock()
			if c.acknowledged[name] < before[name]+more {
				return fmt.Errorf("%s stays at %d writes", name, c.acknowledged[name])
			}
			return nil
		})
	}
	await("http", 2) // the first may have been under way
	took := time.Since(began)
	await("text", 5)
	return took
}

func TestAClusterOutlastsItsWriterAndItsStreamsLeader(t *testing.T) {
	nats := startNATS(t)
	c := &trio{t: t, acknowledged: map[string]int{}}
	var text3 [3]string
	for i := range c.nodes {
		c.nodes[i] = serve(t, "--nats", nats.urls)
		c.web[i], text3[i] = c.nodes[i].web, c.nodes[i].text
	}
	c.writer()

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var writers sync.WaitGroup
	writers.Go(func() {
		c.keepWriting(ctx, "http", func(ctx context.Context, d, n int) error {
			_, err := call(ctx, c.web[d], fmt.Sprintf("/v1/write?client=load&seq=%d", n), entry("http", n), nil)
			return err
		})
	})
	writers.Go(func() {
		c.keepWriting(ctx, "text", func(ctx context.Context, d, n int) error {
			conn, err := text.Dial(ctx, text3[d])
			if err != nil {
				return err
			}
			defer conn.Close()
			_, err = conn.Do(ctx, fmt.Sprintf(`write (path=("text" "%d") (<-left name="a" datatype=integer value="%[1]d") (<-left name="b" datatype=integer value="%[1]d"))`, n))
			return err
		})
	})
	var clients []*client.Client
	var watchers []*client.Watcher[json.RawMessage]
	for i := range c.nodes {
		each, err := client.Dial(t.Context(), strings.Join(slices.Concat(c.web[i:], c.web[:i]), ","))
		must(t, err)
		defer each.Close()
		w, err := client.Watch[json.RawMessage](t.Context(), each, client.At("socket", "count"))
		must(t, err)
		clients, watchers = append(clients, each), append(watchers, w)
	}
	queued := 0
	writers.Go(func() {
		for ctx.Err() == nil {
			for range 4 {
				queued++
				w, _ := graph.ParseWrite([]byte(entry("socket", queued)))
				_, _ = clients[0].Queue(w) // or else the audit fails
			}
			_ = clients[0].Flush(ctx)
		}
	})

	// A fault returns how to mend it. It is repeated if the recovery is late, since a busy
	// machine can make any one so.
	outlast := func(name string, fault func(writer *daemon, leader int) (mend func())) {
		for range 3 {
			c.recovery()
			nats.leader("KV_winnow_lease", 2)
			mend := fault(c.writer(), nats.leader("winnow", 2))
			took := c.recovery()
			t.Logf("%s: writes are accepted again after %v", name, took.Round(10*time.Millisecond))
			mend()
			if took <= 5*time.Second {
				return
			}
		}
		t.Errorf("%s: the recovery takes more than five seconds", name)
	}
	for range *failoverRounds {
		outlast("the writer is killed", func(writer *daemon, _ int) func() {
			writer.kill()
			return writer.restart
		})
		outlast("the writer is paused", func(writer *daemon, _ int) func() {
			must(t, writer.cmd.Process.Signal(syscall.SIGSTOP))
			return func() { must(t, writer.cmd.Process.Signal(syscall.SIGCONT)) }
		})
		outlast("the writer is stopped", func(writer *daemon, _ int) func() {
			writer.stop(syscall.SIGTERM)
			return writer.restart
		})
		outlast("the stream's leader is stopped", func(_ *daemon, leader int) func() {
			nats.servers[leader].stop(syscall.SIGTERM)
			return func() { nats.start(leader) }
		})
		// NATS misses a leader that has crashed only after 4 to 9 seconds, which no setting changes.
		outlast("the stream's leader is killed, and NATS has elected another", func(_ *daemon, leader int) func() {
			nats.servers[leader].stop(syscall.SIGKILL)
			killed := time.Now()
			nats.leader("winnow", 0)
			nats.leader("KV_winnow_lease", 0)
			t.Logf("the election took %v", time.Since(killed).Round(10*time.Millisecond))
			return func() { nats.start(leader) }
		})
	}

	stop()
	writers.Wait()
	must(t, clients[0].Flush(t.Context()))
	c.acknowledged["socket"] = queued
	eventually(t, func() error {
		dumps := map[string]bool{}
		for _, d := range c.nodes {
			dump, err := d.ask("dump ()")
			dumps[dump] = true
			if err != nil {
				return err
			}
		}
		if len(dumps) > 1 {
			return errors.New("the dumps differ")
		}
		return nil
	})
	for _, d := range c.nodes {
		if held := audit(t, d.web, c.acknowledged); held["socket"] != queued {
			t.Errorf("%d queued increments had %d effects", queued, held["socket"])
		}
	}
	limited, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, w := range watchers {
		for converged := false; !converged; {
			u, err := w.Next(limited)
			must(t, err)
			if u.Change.Reset {
				t.Error("a client was reset")
			}
			converged = u.Status == client.Current && string(u.Value) == fmt.Sprint(queued)
		}
	}
	t.Logf("acknowledged: %v", c.acknowledged)
}

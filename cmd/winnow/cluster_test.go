package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph"
)

// A testCluster is three members on three NATS servers. It is under load from an HTTP writer, a
// text writer and a WebSocket writer, which keep going through every fault.
type testCluster struct {
	t       testing.TB
	nats    *natsCluster
	members [3]*daemon
	// The writers use these copies of the members' addresses, since a restart assigns to its daemon.
	web, text [3]string

	// Each client prefers another member, and watches the WebSocket writer's counter.
	clients  [3]*client.Client
	watchers [3]*client.Watcher[json.RawMessage]

	stopLoad func()
	queued   int // the WebSocket writer's writes; read it only after stopLoad

	mu           sync.Mutex
	acknowledged map[string]int // by the writer's name
}

func startCluster(t testing.TB) *testCluster {
	c := &testCluster{t: t, nats: startNATS(t), acknowledged: map[string]int{}}
	for i := range c.members {
		c.members[i] = serve(t, "--nats", c.nats.urls)
		c.web[i] = c.members[i].web
		c.text[i] = c.members[i].text
	}
	c.awaitWriter()
	for i := range c.clients {
		addresses := slices.Concat(c.web[i:], c.web[:i])
		conn, err := client.Dial(t.Context(), strings.Join(addresses, ","))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		c.clients[i] = conn
		c.watchers[i], err = client.Watch[json.RawMessage](t.Context(), conn, client.At("socket", "count"))
		must(t, err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	writers.Go(func() { c.keepWriting(ctx, "http", c.writeHTTP) })
	writers.Go(func() { c.keepWriting(ctx, "text", c.writeText) })
	writers.Go(func() { c.keepQueueing(ctx) })
	c.stopLoad = func() {
		cancel()
		writers.Wait()
	}
	t.Cleanup(c.stopLoad)
	return c
}

// textRequest sends one request on a new connection, and returns the data of the reply.
func textRequest(ctx context.Context, address, line string) (string, error) {
	conn, err := text.Dial(ctx, address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	reply, err := conn.Do(ctx, line)
	return fmt.Sprint(reply.Data), err
}

func (d *daemon) request(line string) (string, error) {
	ctx, cancel := context.WithTimeout(d.t.Context(), hangTimeout)
	defer cancel()
	return textRequest(ctx, d.text, line)
}

func (d *daemon) ready() error {
	response, err := http.Get("http://" + d.web + "/readyz")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errors.New(response.Status)
	}
	return nil
}

// awaitWriter waits until all members are ready and two of them forward their writes to the
// third, which it returns.
func (c *testCluster) awaitWriter() (writer *daemon) {
	eventually(c.t, func() error {
		var statuses string
		for _, d := range c.members {
			status, err := d.request("status (replica)")
			if err != nil {
				return err
			}
			if err := d.ready(); err != nil {
				return err
			}
			statuses += status
		}
		for _, d := range c.members {
			if strings.Count(statuses, "tcp://"+d.text) == 2 {
				writer = d
				return nil
			}
		}
		return fmt.Errorf("no writer: %s", statuses)
	})
	return writer
}

func (c *testCluster) writeHTTP(ctx context.Context, member, n int) error {
	return writeNumbered(ctx, c.web[member], n)
}

func (c *testCluster) writeText(ctx context.Context, member, n int) error {
	_, err := textRequest(ctx, c.text[member], textEntry(n))
	return err
}

// keepWriting makes writes 1, 2, 3 and so on until ctx ends. As an application would, it sends
// each write to one member after another until one acknowledges it.
func (c *testCluster) keepWriting(ctx context.Context, name string, write func(ctx context.Context, member, n int) error) {
	member := 0
	for n := 1; ctx.Err() == nil; n++ {
		err := poll(ctx, func() error {
			member = (member + 1) % len(c.members)
			// A paused member never answers, so the writer has to move on.
			attempt, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			return write(attempt, member, n)
		})
		if err != nil {
			return
		}
		c.mu.Lock()
		c.acknowledged[name] = n
		c.mu.Unlock()
	}
}

// keepQueueing writes over a WebSocket until ctx ends. The client itself resends these writes.
func (c *testCluster) keepQueueing(ctx context.Context) {
	for ctx.Err() == nil {
		for range 4 {
			w, err := graph.ParseWrite([]byte(entry("socket", c.queued+1)))
			if err != nil {
				c.t.Error(err)
				return
			}
			if _, err := c.clients[0].Queue(w); err != nil {
				c.t.Error(err)
				return
			}
			c.queued++
		}
		_ = c.clients[0].Flush(ctx) // This only paces the load. verify checks that every write arrived.
	}
}

func (c *testCluster) progress() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.acknowledged)
}

// awaitWrites waits until the HTTP and text writers both have new writes acknowledged. It
// returns the time at which the HTTP writer did.
func (c *testCluster) awaitWrites() time.Time {
	before := c.progress()
	await := func(name string, more int) {
		eventually(c.t, func() error {
			if n := c.progress()[name]; n < before[name]+more {
				return fmt.Errorf("%s stays at %d writes", name, n)
			}
			return nil
		})
	}
	await("http", 2) // The first write may have been committed before this call.
	acknowledgedAt := time.Now()
	await("text", 5)
	return acknowledgedAt
}

// verify stops the load. It checks that the members have equal logs, that each has every
// acknowledged write exactly once, and that the clients converge without a reset.
func (c *testCluster) verify() {
	c.stopLoad()
	ctx, cancel := context.WithTimeout(c.t.Context(), hangTimeout)
	defer cancel()
	must(c.t, c.clients[0].Flush(ctx))
	acknowledged := c.progress()
	acknowledged["socket"] = c.queued

	eventually(c.t, c.compareDumps)
	for _, d := range c.members {
		if stored := audit(c.t, d.web, acknowledged); stored["socket"] != c.queued {
			c.t.Errorf("%d queued increments had %d effects", c.queued, stored["socket"])
		}
	}
	for _, w := range c.watchers {
		c.awaitConvergence(w)
	}
}

func (c *testCluster) compareDumps() error {
	dumps := map[string]bool{}
	for _, d := range c.members {
		dump, err := d.request("dump ()")
		if err != nil {
			return err
		}
		dumps[dump] = true
	}
	if len(dumps) > 1 {
		return errors.New("the dumps differ")
	}
	return nil
}

func (c *testCluster) awaitConvergence(w *client.Watcher[json.RawMessage]) {
	ctx, cancel := context.WithTimeout(c.t.Context(), hangTimeout)
	defer cancel()
	for {
		u, err := w.Next(ctx)
		must(c.t, err)
		if u.Change.Reset {
			c.t.Error("a client was reset")
		}
		if u.Status == client.Current && string(u.Value) == fmt.Sprint(c.queued) {
			return
		}
	}
}

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// call posts a form, on a connection of its own, and decodes the data of the reply
// into data unless that is nil.
func call(ctx context.Context, address, route, form string, data any) (clock uint64, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+address+route, strings.NewReader(form))
	if err != nil {
		return 0, err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, wire.ErrorOfResponse(response)
	}
	reply := struct {
		Data  any
		Clock uint64
	}{Data: data}
	err = json.NewDecoder(response.Body).Decode(&reply)
	return reply.Clock, err
}

// A load is three writers, each on its own interface. A writer's nth commit puts n in two
// places under the writer's name. The HTTP and WebSocket writers also increment a counter.
type load struct {
	t         *testing.T
	web, text string
	client    *client.Client

	mu           sync.Mutex
	progress     *sync.Cond
	acknowledged map[string]int
	queued       int // the writes that the client has queued
	running      int // the writers that have not failed or stopped
}

func newLoad(t *testing.T, d *daemon) *load {
	c, err := client.Dial(t.Context(), d.web)
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	l := &load{t: t, web: d.web, text: d.text, client: c, acknowledged: map[string]int{}}
	l.progress = sync.NewCond(&l.mu)
	return l
}

// entry returns the JSON of a writer's nth commit.
func entry(writer string, n int) string {
	return fmt.Sprintf(`{%q:{"count":{"$inc":1},"%d":{"a":%[2]d,"b":%[2]d}}}`, writer, n)
}

// textEntry returns the request for the text writer's nth commit.
func textEntry(n int) string {
	return fmt.Sprintf(`write (path=("text" "%d") (<-left name="a" datatype=integer value="%[1]d") (<-left name="b" datatype=integer value="%[1]d"))`, n)
}

// writeNumbered sends the HTTP writer's nth commit as a numbered write, which is safe to repeat.
func writeNumbered(ctx context.Context, address string, n int) error {
	_, err := call(ctx, address, fmt.Sprintf("/v1/write?client=load&seq=%d", n), entry("http", n), nil)
	return err
}

// start starts the writers. Each continues after its last acknowledged commit, and runs until it
// fails or is stopped.
func (l *load) start() (stop func()) {
	ctx, cancel := context.WithCancel(l.t.Context())
	textConn, err := text.Dial(ctx, l.text)
	must(l.t, err)
	var pending []*client.Pending
	writers := map[string]func(n int) error{
		"http": func(n int) error {
			return writeNumbered(ctx, l.web, n)
		},
		"text": func(n int) error {
			_, err := textConn.Do(ctx, textEntry(n))
			return err
		},
		// Several of these writes are always in flight, and the client itself resends them.
		"socket": func(n int) error {
			for l.queued < n+4 {
				w, err := graph.ParseWrite([]byte(entry("socket", l.queued+1)))
				if err != nil {
					return err
				}
				p, err := l.client.Queue(w)
				if err != nil {
					return err
				}
				l.queued++
				pending = append(pending, p)
			}
			_, err := pending[0].Wait(ctx)
			pending = pending[1:]
			return err
		},
	}
	must(l.t, l.client.Flush(ctx))
	l.acknowledged["socket"] = l.queued
	l.running = len(writers)
	var group sync.WaitGroup
	for name, write := range writers {
		group.Go(func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			defer l.progress.Broadcast()
			for n := l.acknowledged[name] + 1; ; n++ {
				l.mu.Unlock()
				err := write(n)
				l.mu.Lock()
				if err != nil {
					l.t.Logf("%s ends at write %d: %v", name, n, err)
					l.running--
					return
				}
				l.acknowledged[name] = n
				l.progress.Broadcast()
			}
		})
	}
	stop = func() {
		cancel()
		group.Wait()
		_ = textConn.Close()
	}
	l.t.Cleanup(stop)
	return stop
}

// await waits for each writer to have some more commits acknowledged, and returns
// how many they had before.
func (l *load) await(more int) map[string]int {
	l.t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	before := maps.Clone(l.acknowledged)
	for _, name := range []string{"http", "text", "socket"} {
		for l.acknowledged[name] < before[name]+more {
			if l.running < 3 {
				l.t.Fatal("a writer has failed")
			}
			l.progress.Wait()
		}
	}
	return before
}

// audit checks that a server has each writer's commits whole, once and without a gap, at least
// up to the last acknowledged one. It returns how many commits of each writer the server has.
func audit(t testing.TB, address string, acknowledged map[string]int) map[string]int {
	t.Helper()
	var tree map[string]map[string]json.RawMessage
	_, err := call(t.Context(), address, "/v1/read", `{"http":1,"text":1,"socket":1}`, &tree)
	must(t, err)
	stored := map[string]int{}
	for name, rows := range tree {
		count := string(rows["count"])
		delete(rows, "count")
		stored[name] = len(rows)
		if len(rows) < acknowledged[name] || name != "text" && rows != nil && count != strconv.Itoa(len(rows)) {
			t.Fatalf("%s has %d commits and the count %s, after %d were acknowledged", name, len(rows), count, acknowledged[name])
		}
		for n := 1; n <= len(rows); n++ {
			if got := string(rows[strconv.Itoa(n)]); got != fmt.Sprintf(`{"a":%d,"b":%[1]d}`, n) {
				t.Fatalf("commit %d of %s left %q", n, name, got)
			}
		}
	}
	return stored
}

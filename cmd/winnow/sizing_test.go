package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
)

// The benchmarks here are behind the sizing figures of docs/operations.md.

func (d *daemon) metric(name string) (value float64) {
	response, err := http.Get("http://" + d.web + "/metrics")
	must(d.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(d.t, err)
	_, rest, _ := strings.Cut(string(page), "\n"+name+" ")
	_, err = fmt.Sscan(rest, &value)
	must(d.t, err)
	return value
}

// watchers opens connections that each watch one key.
func (d *daemon) watchers(n int, key func(int) string) (all []*websocket.Conn) {
	for i := range n {
		conn, response, err := websocket.DefaultDialer.Dial("ws://"+d.web+"/v1/sync", nil)
		must(d.t, err)
		must(d.t, response.Body.Close())
		d.t.Cleanup(func() { _ = conn.Close() })
		must(d.t, conn.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, `{"op":"watch","id":1,"query":[{"key":%q}]}`, key(i))))
		awaitMessage(d.t, conn, `"result"`)
		all = append(all, conn)
	}
	return all
}

func awaitMessage(t testing.TB, conn *websocket.Conn, with string) {
	for found := false; !found; {
		_, message, err := conn.ReadMessage()
		must(t, err)
		found = strings.Contains(string(message), with)
	}
}

func BenchmarkIdleConnections(b *testing.B) {
	const n, memory = 10_000, "process_resident_memory_bytes"
	for b.Loop() {
		d := serve(b)
		before := d.metric(memory)
		d.watchers(n, func(i int) string { return fmt.Sprint(i) })
		b.ReportMetric((d.metric(memory)-before)/n, "server-B/connection")
	}
}

func BenchmarkDeliveries(b *testing.B) {
	const n, processor = 1000, "process_cpu_seconds_total"
	d := serve(b)
	all, before, writes := d.watchers(n, func(int) string { return "k" }), d.metric(processor), 0
	for b.Loop() {
		writes++
		value := fmt.Sprintf("%0100d", writes)
		_, err := call(b.Context(), d.web, "/v1/write", fmt.Sprintf(`{"k":%q}`, value), nil)
		must(b, err)
		for _, conn := range all {
			awaitMessage(b, conn, value)
		}
	}
	b.ReportMetric((d.metric(processor)-before)*1e6/float64(n*writes), "server-µs/delivery")
}

func BenchmarkDurableWrites(b *testing.B) {
	member := func(b *testing.B, writer bool) *daemon {
		urls := startNATS(b).urls
		nodes := []*daemon{serve(b, "--nats", urls)}
		eventually(b, nodes[0].ready)
		_, err := call(b.Context(), nodes[0].web, "/v1/write", `{"first":1}`, nil)
		must(b, err)
		nodes = append(nodes, serve(b, "--nats", urls), serve(b, "--nats", urls))
		return nodes[map[bool]int{false: 1}[writer]]
	}
	for _, c := range []struct {
		name  string
		start func(*testing.B) *daemon
	}{
		{"alone", func(b *testing.B) *daemon { return serve(b) }},
		{"replica", func(b *testing.B) *daemon { return serve(b, "--replica-of", serve(b).text) }},
		{"writer", func(b *testing.B) *daemon { return member(b, true) }},
		{"follower", func(b *testing.B) *daemon { return member(b, false) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			const inFlight = 32
			conn, err := client.Dial(b.Context(), c.start(b).web)
			must(b, err)
			defer conn.Close()
			for b.Loop() {
				var writers sync.WaitGroup
				for i := range inFlight {
					writers.Go(func() {
						if _, err := conn.Write(b.Context(), strings.Repeat("x", 100), "rows", fmt.Sprint(i)); err != nil {
							b.Error(err)
						}
					})
				}
				writers.Wait()
			}
			b.ReportMetric(float64(b.N*inFlight)/b.Elapsed().Seconds(), "writes/s")
		})
	}
}

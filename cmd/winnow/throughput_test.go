package main

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/client"
)

// BenchmarkDurableWrites is behind the figures for several servers in docs/performance.md.
func BenchmarkDurableWrites(b *testing.B) {
	member := func(b *testing.B, writer bool) *daemon {
		urls := startNATS(b).urls
		nodes := []*daemon{serve(b, "--nats", urls)}
		eventually(b, nodes[0].ready)
		_, err := call(b.Context(), nodes[0].web, "/v1/write", `{"first":1}`, nil)
		must(b, err)
		nodes = append(nodes, serve(b, "--nats", urls), serve(b, "--nats", urls))
		if writer {
			return nodes[0]
		}
		return nodes[1]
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

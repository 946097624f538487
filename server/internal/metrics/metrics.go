// Package metrics serves the Prometheus metrics that docs/operations.md describes.
//
// Anybody can read them, so no label may hold a key, a query, a user or an address.
package metrics

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/transport"
)

// AddRoute adds /metrics to a transport, and starts to observe the node's commits. The metrics have
// a registry of their own, since a process may embed several servers.
func AddRoute(t *transport.Transport, node *cluster.Node, ruleErrors *decision.ErrorLog) {
	all := prometheus.NewRegistry()
	all.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	r := registry{promauto.With(prometheus.WrapRegistererWithPrefix("winnow_", all))}
	r.addCommits(node)
	r.addCluster(node)
	r.addConnections(t)
	r.addCache(node)
	for _, kind := range decision.Kinds {
		r.counter("rule_errors_total", "Conditions that were neither true nor false.", prometheus.Labels{"kind": string(kind)}, func() uint64 { return ruleErrors.Count(kind) })
	}
	handler := promhttp.HandlerFor(all, promhttp.HandlerOpts{ErrorLog: slog.NewLogLogger(t.Log.Handler(), slog.LevelDebug)})
	t.Route(http.MethodGet, "/metrics", t.Wrap(handler))
}

type registry struct{ promauto.Factory }

func (r registry) gauge(name, help string, labels prometheus.Labels, value func() float64) {
	r.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value)
}

func (r registry) counter(name, help string, labels prometheus.Labels, value func() uint64) {
	r.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 { return float64(value()) })
}

func (r registry) flag(name, help string, holds func() bool) {
	r.gauge(name, help, nil, func() float64 {
		if holds() {
			return 1
		}
		return 0
	})
}

// commitBuckets reach from a sync on a fast disk to the wait for a cluster's next writer.
var commitBuckets = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

func (r registry) addCommits(node *cluster.Node) {
	latencies := r.NewHistogram(prometheus.HistogramOpts{Name: "commit_duration_seconds", Help: "Time from queueing a commit until it is durable.", Buckets: commitBuckets})
	commits := r.NewCounter(prometheus.CounterOpts{Name: "commits_total", Help: "Commits that have added to the log."})
	primitives := r.NewCounter(prometheus.CounterOpts{Name: "primitives_total", Help: "Primitives that commits have added to the log."})
	node.Observe(func(latency time.Duration, added int) {
		latencies.Observe(latency.Seconds())
		commits.Inc()
		primitives.Add(float64(added))
	})
	r.gauge("clock", "Primitives in the log.", nil, func() float64 { return float64(node.Latest().Clock()) })
}

func (r registry) addCluster(node *cluster.Node) {
	r.gauge("lag_primitives", "Primitives that the master or the stream is known to have, and this server lacks.", nil, func() float64 { return float64(node.Lag()) })
	r.flag("ready", "Whether the server has caught up.", func() bool { return node.Ready() == nil })
	r.flag("writer", "Whether this is the server that carries out writes.", node.Writes)
}

func (r registry) addConnections(t *transport.Transport) {
	for _, kind := range transport.Kinds {
		label := strings.ReplaceAll(strings.ToLower(string(kind)), " ", "_")
		r.gauge("connections", "Open connections.", prometheus.Labels{"kind": label}, func() float64 { return float64(t.Connections.Count(kind)) })
	}
	r.gauge("subscriptions", "Distinct queries that are kept current.", nil, func() float64 { return float64(t.Hub.Subscriptions()) })
	r.gauge("watches", "Watches, which share the subscriptions.", nil, func() float64 { return float64(t.Hub.Watches()) })
}

func (r registry) addCache(node *cluster.Node) {
	r.counter("cache_hits_total", "Look-ups that the tree's cache has answered in full.", nil, node.Lookups().Hits.Load)
	r.counter("cache_misses_total", "Look-ups that have had to read the store.", nil, node.Lookups().Misses.Load)
	r.gauge("cache_bytes", "Estimated size of the tree's cache.", nil, func() float64 { return float64(node.Latest().Size()) })
}

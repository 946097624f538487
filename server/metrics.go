package server

import (
	"log/slog"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/winnow-sync/winnow/server/internal/decision"
)

// commitBuckets reach from a sync on a fast disk to the wait for a cluster's next writer.
var commitBuckets = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

// newMetrics returns the metrics of docs/operations.md, in a registry of their own since
// a process may embed several servers. Anybody can read them, so no label may hold a key,
// a query, a user or an address.
func (s *Server) newMetrics() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	own := promauto.With(prometheus.WrapRegistererWithPrefix("winnow_", registry))
	gauge := func(name, help string, value func() float64) {
		own.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}
	counter := func(name, help string, value func() uint64) {
		own.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}

	latencies := own.NewHistogram(prometheus.HistogramOpts{Name: "commit_duration_seconds", Help: "Time from queueing a commit until it is durable.", Buckets: commitBuckets})
	commits := own.NewCounter(prometheus.CounterOpts{Name: "commits_total", Help: "Commits that have added to the log."})
	primitives := own.NewCounter(prometheus.CounterOpts{Name: "primitives_total", Help: "Primitives that commits have added to the log."})
	s.tree.Observe(func(latency time.Duration, added int) {
		latencies.Observe(latency.Seconds())
		commits.Inc()
		primitives.Add(float64(added))
	})
	gauge("clock", "Primitives in the log.", func() float64 { return float64(s.tree.Latest().Clock()) })

	gauge("lag_primitives", "Primitives that the master or the stream is known to have, and this server lacks.", func() float64 { return float64(s.node.Lag()) })
	flag := func(name, help string, holds func() bool) {
		gauge(name, help, func() float64 { return map[bool]float64{true: 1}[holds()] })
	}
	flag("ready", "Whether the server has caught up.", func() bool { return s.node.Ready() == nil })
	flag("writer", "Whether this is the server that carries out writes.", s.node.Writes)

	connections := own.NewGaugeVec(prometheus.GaugeOpts{Name: "connections", Help: "Open connections."}, []string{"kind"})
	s.roster.gauge = func(kind string) prometheus.Gauge {
		return connections.WithLabelValues(strings.ReplaceAll(strings.ToLower(kind), " ", "_"))
	}
	for _, kind := range []string{"websocket", "event_stream", "text", "console"} {
		connections.WithLabelValues(kind) // so that it is zero, not missing, before the first
	}
	gauge("subscriptions", "Distinct queries that are kept current.", func() float64 { return float64(s.hub.Subscriptions()) })
	gauge("watches", "Watches, which share the subscriptions.", func() float64 { return float64(s.hub.Watches()) })

	for _, kind := range decision.Kinds {
		options := prometheus.CounterOpts{Name: "rule_errors_total", Help: "Conditions that were neither true nor false.", ConstLabels: prometheus.Labels{"kind": string(kind)}}
		own.NewCounterFunc(options, func() float64 { return float64(s.ruleErrors.Count(kind)) })
	}

	counter("cache_hits_total", "Look-ups that the tree's cache has answered in full.", s.tree.Lookups().Hits.Load)
	counter("cache_misses_total", "Look-ups that have had to read the store.", s.tree.Lookups().Misses.Load)
	gauge("cache_bytes", "Estimated size of the tree's cache.", func() float64 { return float64(s.tree.Latest().Size()) })
	return registry
}

func (s *Server) metricsHandler() handler {
	return s.serveAsset(promhttp.HandlerFor(s.metrics, promhttp.HandlerOpts{ErrorLog: slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelDebug)}))
}

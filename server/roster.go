package server

import (
	"cmp"
	"context"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A roster holds the connections that are open, for the explorer to list and the metrics to count.
type roster struct {
	gauge func(kind string) prometheus.Gauge

	mu   sync.Mutex
	last uint64
	open map[*connection]struct{}
}

type connection struct {
	id         uint64
	kind, peer string
	since      time.Time
	pass       *access.Pass
	session    *live.Session // nil if it cannot watch
}

func (r *roster) add(kind, peer string, pass *access.Pass, session *live.Session) (remove func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last++
	if r.open == nil {
		r.open = map[*connection]struct{}{}
	}
	c := &connection{r.last, kind, peer, time.Now(), pass, session}
	r.open[c] = struct{}{}
	r.gauge(kind).Inc()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.open, c)
		r.gauge(kind).Dec()
	}
}

func (r *roster) newestFirst() []*connection {
	r.mu.Lock()
	all := slices.Collect(maps.Keys(r.open))
	r.mu.Unlock()
	slices.SortFunc(all, func(a, b *connection) int { return cmp.Compare(b.id, a.id) })
	return all
}

// These keep a report small, however busy the server is.
const (
	reportedQueries    = 10 // of each connection
	reportedQueryBytes = 500
)

type rosterReport struct {
	Open    int `json:"open"`
	Watches int `json:"watches"`
	Queries int `json:"queries"`
	// Connections is a page, and More says that there are older ones.
	Connections []connectionReport `json:"connections"`
	More        bool               `json:"more"`
	// Subscriptions are the queries with the most watches.
	Subscriptions []subscriptionReport `json:"subscriptions"`
}

type connectionReport struct {
	ID      uint64   `json:"id"`
	Kind    string   `json:"kind"`
	Peer    string   `json:"peer"`
	User    string   `json:"user"`
	Seconds int64    `json:"seconds"`
	Watches int      `json:"watches"`
	Queries []string `json:"queries"`
}

type subscriptionReport struct {
	Query   string `json:"query"`
	Watches int    `json:"watches"`
}

// report lists the connections whose ids are below before, and counts all.
func (r *roster) report(before uint64) (report rosterReport) {
	watches := map[string]int{}
	for _, c := range r.newestFirst() {
		var queries []string
		if c.session != nil {
			queries = c.session.Queries()
		}
		for _, q := range queries {
			watches[q]++
		}
		report.Open = report.Open + 1
		report.Watches = report.Watches + len(queries)
		switch {
		case c.id >= before:
		case len(report.Connections) == pageRows:
			report.More = true
		default:
			report.Connections = append(report.Connections, c.report(queries))
		}
	}
	report.Queries = len(watches)
	popular := slices.SortedFunc(maps.Keys(watches), func(a, b string) int {
		return cmp.Or(watches[b]-watches[a], cmp.Compare(a, b))
	})
	for _, q := range popular[:min(len(popular), pageRows)] {
		report.Subscriptions = append(report.Subscriptions, subscriptionReport{abridged(q), watches[q]})
	}
	return report
}

func (c *connection) report(queries []string) connectionReport {
	report := connectionReport{
		ID: c.id, Kind: c.kind, Peer: c.peer, User: c.pass.User(),
		Seconds: int64(time.Since(c.since).Seconds()), Watches: len(queries),
	}
	slices.Sort(queries)
	for _, q := range queries[:min(len(queries), reportedQueries)] {
		report.Queries = append(report.Queries, abridged(q))
	}
	return report
}

func abridged(query string) string {
	if len(query) > reportedQueryBytes {
		return clipped(query, reportedQueryBytes) + "…"
	}
	return query
}

func (s *Server) serveRoster(_ context.Context, w http.ResponseWriter, r *http.Request) (err error) {
	before := uint64(math.MaxUint64)
	if text, given := r.URL.Query()["before"]; given {
		before, err = strconv.ParseUint(text[0], 10, 64)
		if err != nil {
			return wire.BadRequest.Errorf("before takes the id of a connection, which is a whole number, not %.40q", text[0])
		}
	}
	return s.replyWith(w, s.roster.report(before))
}

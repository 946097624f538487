package explorer

import (
	"cmp"
	"context"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/sync/wire"
)

// These keep a report small, however busy the server is.
const (
	reportedQueries    = 10 // of each connection
	reportedQueryBytes = 500
)

type connectionsReport struct {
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

// reportOn counts all connections, and lists a page of those whose ids are below before.
func reportOn(connections []*transport.Connection, before uint64) (report connectionsReport) {
	watches := map[string]int{}
	for _, c := range connections {
		var queries []string
		if c.Session != nil {
			queries = c.Session.Queries()
		}
		for _, q := range queries {
			watches[q]++
		}
		report.Open++
		report.Watches += len(queries)
		switch {
		case c.ID >= before:
		case len(report.Connections) == pageRows:
			report.More = true
		default:
			report.Connections = append(report.Connections, reportOnConnection(c, queries))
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

func reportOnConnection(c *transport.Connection, queries []string) connectionReport {
	report := connectionReport{
		ID: c.ID, Kind: string(c.Kind), Peer: c.Peer, User: c.Pass.User(),
		Seconds: int64(time.Since(c.Since).Seconds()), Watches: len(queries),
	}
	slices.Sort(queries)
	for _, q := range queries[:min(len(queries), reportedQueries)] {
		report.Queries = append(report.Queries, abridged(q))
	}
	return report
}

func abridged(query string) string {
	if len(query) > reportedQueryBytes {
		return transport.Clip(query, reportedQueryBytes) + "…"
	}
	return query
}

func (e Explorer) serveConnections(_ context.Context, w http.ResponseWriter, r *http.Request) (err error) {
	before := uint64(math.MaxUint64)
	if text, given := r.URL.Query()["before"]; given {
		before, err = strconv.ParseUint(text[0], 10, 64)
		if err != nil {
			return wire.BadRequest.Errorf("before takes the id of a connection, which is a whole number, not %.40q", text[0])
		}
	}
	return e.replyWith(w, reportOn(e.Connections.NewestFirst(), before))
}

package server_test

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/winnow-sync/winnow/server"
)

func (s *testServer) scrape() string {
	s.t.Helper()
	response, err := s.web.Get("http://" + s.address + "/metrics")
	must(s.t, err)
	defer response.Body.Close()
	equal(s.t, response.StatusCode, http.StatusOK)
	text, err := io.ReadAll(response.Body)
	must(s.t, err)
	return string(text)
}

func (s *testServer) metric(series string) float64 {
	s.t.Helper()
	_, rest, _ := strings.Cut(s.scrape(), "\n"+series+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		s.t.Fatalf("there is no %s", series)
	}
	return value
}

// awaitMetric is for what follows a peer's hanging up.
func (s *testServer) awaitMetric(series string, want float64) {
	s.t.Helper()
	for deadline := time.Now().Add(giveUp); s.metric(series) != want; {
		if time.Now().After(deadline) {
			s.t.Fatalf("%s stays %v, want %v", series, s.metric(series), want)
		}
	}
}

func TestMetricsCountEachServersOwnCommits(t *testing.T) {
	s, other := start(t, server.Config{}), start(t, server.Config{})
	s.write(`{"a":{"b":1}}`)
	s.write(`{}`)
	equal(t, s.post("/v1/write", `{"a":{"$inc":1}}`).status, http.StatusBadRequest)
	s.shell(strings.Repeat("write (value=\"in one group\")\n", 50))
	for series, want := range map[string]float64{
		"winnow_commits_total": 51, "winnow_commit_duration_seconds_count": 51, `winnow_commit_duration_seconds_bucket{le="10"}`: 51,
		"winnow_primitives_total": 53, "winnow_clock": 53,
	} {
		equal(t, s.metric(series), want)
		equal(t, other.metric(series), 0)
	}
	equal(t, s.metric("winnow_commit_duration_seconds_sum") > 0, true)

	other.write(`{"c":1}`)
	s.restoreFrom(other)
	equal(t, s.metric("winnow_clock"), 2)
	equal(t, s.metric("winnow_primitives_total"), 55)
}

func TestMetricsTellCacheHitsFromMisses(t *testing.T) {
	s := start(t, server.Config{})
	s.write(`{"a":"` + strings.Repeat("x", 10_000) + `"}`)
	lookups := func() [2]float64 {
		return [2]float64{s.metric("winnow_cache_hits_total"), s.metric("winnow_cache_misses_total")}
	}
	before := lookups()
	equal(t, s.metric("winnow_cache_bytes") < 10_000, true)
	for range 3 {
		s.read(`{"a":1}`)
	}
	equal(t, lookups(), [2]float64{before[0] + 2, before[1] + 1})
	equal(t, s.metric("winnow_cache_bytes") > 10_000, true)

	s.restoreFrom(s) // which replaces the cache
	s.read(`{"a":1}`)
	equal(t, lookups(), [2]float64{before[0] + 2, before[1] + 2})
}

func TestMetricsFollowWatchesAndSubscriptions(t *testing.T) {
	s := start(t, server.Config{})
	s.watch(`{"a":1}`).next()
	p := s.dial()
	p.ask(`[{"op":"watch","id":1,"query":[{"key":"a"}]},{"op":"watch","id":2,"query":[{"key":"b"}]}]`)
	equal(t, s.metric("winnow_watches"), 3)
	equal(t, s.metric("winnow_subscriptions"), 2)
	must(t, p.Close())
	s.awaitMetric("winnow_watches", 1)
	s.awaitMetric("winnow_subscriptions", 1)
}

func TestMetricsCountConnectionsByKind(t *testing.T) {
	s := start(t, server.Config{})
	const sockets, streams, texts = `winnow_connections{kind="websocket"}`, `winnow_connections{kind="event_stream"}`, `winnow_connections{kind="text"}`
	equal(t, s.metric(sockets)+s.metric(streams)+s.metric(texts), 0)
	socket, job := s.dial(), s.listenText().send("")
	s.dial()
	s.watch(`{"a":1}`).next()
	s.awaitMetric(sockets, 2)
	s.awaitMetric(texts, 1)
	must(t, socket.Close())
	must(t, job.Close())
	s.awaitMetric(sockets, 1)
	s.awaitMetric(texts, 0)
	equal(t, s.metric(streams), 1)
}

func TestMetricsNeedNoTokenAndHoldNoUsersData(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes)})
	equal(t, s.as("annabel", "/v1/write", `{"notes":{"annabel":"confidential"}}`).status, http.StatusOK)
	s.dial().ask(`[` + helloWith(mint(t, "annabel", time.Hour)) + `,` + watchNotes + `]`)
	equal(t, s.metric("winnow_watches"), 1)
	equal(t, regexp.MustCompile(`annabel|notes|confidential|127\.0\.0\.1`).FindString(s.scrape()), "")
}

func TestMetricsAreWellFormedAndInTheManual(t *testing.T) {
	s := start(t, server.Config{})
	equal(t, s.metric("go_goroutines") > 0, true)
	problems, err := promlint.New(strings.NewReader(s.scrape())).Lint()
	must(t, err)
	if len(problems) > 0 {
		t.Error(problems)
	}
	manual, err := os.ReadFile("../docs/operations.md")
	must(t, err)
	for _, declared := range regexp.MustCompile(`# TYPE (winnow_\w+)`).FindAllStringSubmatch(s.scrape(), -1) {
		if !strings.Contains(string(manual), "`"+declared[1]+"`") {
			t.Errorf("the manual lacks %s", declared[1])
		}
	}
}

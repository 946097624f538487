package server_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

type events struct {
	t *testing.T
	*bufio.Reader
}

func (s *testServer) watch(form string) events {
	s.t.Helper()
	response, err := s.web.Get("http://" + s.address + "/v1/watch?q=" + url.QueryEscape(form)) //nolint:bodyclose // Cleanup does.
	must(s.t, err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	equal(s.t, response.Header.Get("Content-Type"), "text/event-stream")
	return events{s.t, bufio.NewReader(response.Body)}
}

// block returns the lines up to the next empty one.
func (e events) block() (text string) {
	e.t.Helper()
	for !strings.HasSuffix(text, "\n\n") {
		line, err := e.ReadString('\n')
		must(e.t, err)
		text += line
	}
	return strings.TrimSuffix(text, "\n\n")
}

func (e events) decode(prefix string) (r reply) {
	e.t.Helper()
	block := e.block()
	data, found := strings.CutPrefix(block, prefix)
	if !found {
		e.t.Fatalf("got the event %q, want one that starts with %q", block, prefix)
	}
	must(e.t, json.Unmarshal([]byte(data), &r))
	return r
}

func (e events) next() reply {
	e.t.Helper()
	return e.decode("data: ")
}

func (e events) ends() {
	e.t.Helper()
	rest, err := io.ReadAll(e)
	must(e.t, err)
	equal(e.t, string(rest), "")
}

func TestEachEventIsTheWholeResult(t *testing.T) {
	s := start(t, server.Config{})
	const query = `{"picks":[{"first":2},{"title":1,"author":{"name":1}}],"me":{"$alias":["users","1"],"name":1}}`
	stream := s.watch(query)
	equal(t, stream.block(), `data: {"data":{"picks":[],"me":null},"clock":0}`)
	for _, write := range []string{
		library,
		`{"users":{"2":{"name":"Aldous\nHuxley"}}}`,
		`{"posts":{"9":{"title":"No longer dangling"}}}`,
		`{"picks":{"0":{"$link":["posts","1"]}}}`,
		`{"users":{"1":{"name":"Blair"}}}`,
		`{"picks":{"a":null}}`,
		`{"picks":null}`,
	} {
		clock := s.write(write)
		event := stream.next()
		equal(t, string(event.Data), s.read(query))
		equal(t, event.Clock, clock)
	}
}

func TestWritesThatLeaveTheResultAloneSendNoEvent(t *testing.T) {
	s := start(t, server.Config{})
	first := s.write(`{"a":1}`)
	stream := s.watch(`{"a":1}`)
	stream.next()
	if again := s.write(`{"a":1}`); again <= first {
		t.Errorf("an equal value made no version: the clock went from %d to %d", first, again)
	}
	s.write(`{"b":1}`)
	last := s.write(`{"a":2}`)
	equal(t, stream.block(), fmt.Sprintf(`data: {"data":{"a":2},"clock":%d}`, last))
}

func TestALinkCycleEndsOnlyTheStreamThatMeetsIt(t *testing.T) {
	s := start(t, server.Config{})
	following, other := s.watch(`{"a":{"x":1}}`), s.watch(`{"a":1}`)
	following.next()
	other.next()
	s.write(`{"a":{"$link":["a"]}}`)
	equal(t, following.decode("event: error\ndata: ").Error.Code, wire.LinkCycle)
	following.ends()
	equal(t, string(other.next().Data), `{"a":{"$link":["a"]}}`)
	s.request("GET", "/v1/watch?q="+url.QueryEscape(`{"a":{"x":1}}`), "").refused(t, 422, wire.LinkCycle, "/a -> /a")
}

func TestAnIdleStreamHasHeartbeats(t *testing.T) {
	stream := start(t, server.Config{Heartbeat: 100 * time.Millisecond}).watch(`{"a":1}`)
	stream.next()
	// More than the three after which a silent peer would be dropped.
	for range 4 {
		equal(t, stream.block(), ": heartbeat")
	}
}

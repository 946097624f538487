package server_test

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A caller is the Go client. It must get through its test on one connection.
type caller struct {
	*client.Client
	t   *testing.T
	ctx context.Context
}

func (s *testServer) caller(options ...client.DialOption) caller {
	s.t.Helper()
	var dials atomic.Int32
	ctx, cancel := context.WithTimeout(s.t.Context(), giveUp)
	c, err := client.Dial(ctx, s.address, append(options, client.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		dials.Add(1)
		return new(net.Dialer).DialContext(ctx, network, address)
	}))...)
	s.t.Cleanup(cancel)
	must(s.t, err)
	s.t.Cleanup(func() {
		if state := c.State(); dials.Load() != 1 || state.Pending != 0 {
			s.t.Errorf("the client connected %d times, and is left with %+v", dials.Load(), state)
		}
		_ = c.Close()
	})
	return caller{c, s.t, ctx}
}

func (c caller) write(form string) error {
	w, err := graph.ParseWrite([]byte(form))
	must(c.t, err)
	_, err = c.Write(c.ctx, w)
	return err
}

func (c caller) selecting(form string) client.Option {
	q, err := query.ParseJSON([]byte(form))
	must(c.t, err)
	return client.Query(q)
}

func (c caller) read(form string) (string, error) {
	r, err := client.Read[json.RawMessage](c.ctx, c.Client, c.selecting(form))
	return string(r.Value), err
}

func (c caller) watch(form string) (*client.Watcher[json.RawMessage], error) {
	return client.Watch[json.RawMessage](c.ctx, c.Client, c.selecting(form))
}

// await follows a watch until it shows want or ends.
func (c caller) await(w *client.Watcher[json.RawMessage], want string) error {
	for {
		if u, err := w.Next(c.ctx); err != nil || string(u.Value) == want {
			return err
		}
	}
}

func (c caller) expectUsable() {
	c.t.Helper()
	must(c.t, c.write(`{"ok":1}`))
	got, err := c.read(`{"ok":1}`)
	must(c.t, err)
	equal(c.t, got, `{"ok":1}`)
}

func expectCode(t *testing.T, err error, code wire.Code, mention string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %.300v, want %s with %q", err, code, mention)
	}
}

func numbered(n int) string {
	members := make([]string, n)
	for i := range members {
		members[i] = fmt.Sprintf(`"%04d":1`, i)
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestWritesAtAndPastALimit(t *testing.T) {
	for name, c := range map[string]struct {
		limits     server.Limits
		edge       int
		form, text func(n int) string
		code       wire.Code
		label      string
	}{
		"key": {
			server.Limits{KeyBytes: 5}, 5,
			func(n int) string { return `{"` + strings.Repeat("k", n) + `":1}` },
			func(n int) string { return `path=("` + strings.Repeat("t", n) + `") value="1"` }, wire.TooLarge, "TOOBIG",
		},
		"value": {
			server.Limits{ValueBytes: 5}, 5,
			func(n int) string { return `{"v":"` + strings.Repeat("v", n) + `"}` },
			func(n int) string { return `path=("t") value="` + strings.Repeat("v", n) + `"` }, wire.TooLarge, "TOOBIG",
		},
		"depth": {
			server.Limits{Depth: 2}, 2,
			func(n int) string { return nested(n, "1") },
			func(n int) string { return `path=(` + strings.Repeat(`"t" `, n) + `) value="1"` }, wire.BadWrite, "SEMANTICS",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, server.Config{Limits: c.limits})
			socket, mention := s.caller(), fmt.Sprint(" ", c.edge)
			s.post("/v1/write", c.form(c.edge+1)).refused(t, c.code.Status(), c.code, mention)
			batch := s.listenText().send(fmt.Sprintf("write (%s)\n", c.text(c.edge+1)))
			if got := batch.reply(); !strings.HasPrefix(got, "error "+c.label) || !strings.Contains(got, mention) {
				t.Errorf("text: got %s", got)
			}
			equal(t, s.clock(), 0)
			expectCode(t, socket.write(c.form(c.edge+1)), c.code, mention)
			equal(t, s.read(`[{},1]`), `[]`)

			s.write(c.form(c.edge))
			must(t, socket.write(c.form(c.edge)))
			fmt.Fprintf(batch, "write (%s)\n", c.text(c.edge))
			if got := batch.reply(); !strings.HasPrefix(got, "ok") {
				t.Errorf("text: got %s", got)
			}
			socket.expectUsable()
		})
	}
}

func TestReadsAtAndPastALimit(t *testing.T) {
	for name, c := range map[string]struct {
		limits             server.Limits
		data, at, is, past string
		code               wire.Code
		mention            string
	}{
		"depth": {server.Limits{Depth: 2}, nested(2, "5"), nested(2, "1"), nested(2, "5"), nested(3, "1"), wire.BadQuery, "2 deep"},
		"link hops": {
			server.Limits{LinkHops: 2}, `{"a":{"$link":["b"]},"b":{"$link":["c"]},"c":{"$link":["d"]},"d":{"x":5}}`,
			`{"b":{"x":1}}`, `{"b":{"x":5}}`, `{"a":{"x":1}}`, wire.LinkCycle, "2 links",
		},
		"nodes": {
			server.Limits{ResultNodes: 10}, `{"a":` + numbered(9) + `,"b":` + numbered(10) + `}`,
			`{"a":1}`, `{"a":` + numbered(9) + `}`, `{"b":1}`, wire.TooLarge, "10 nodes",
		},
		// The server's record of the client's writes is larger than this.
		"two nodes": {server.Limits{ResultNodes: 2}, `{"a":{"x":1},"b":1}`, `{"a":1}`, `{"a":{"x":1}}`, `{"a":1,"b":1}`, wire.TooLarge, "2 nodes"},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, server.Config{Limits: c.limits})
			clock, socket := s.write(c.data), s.caller()
			s.write(`{"later":1}`)
			for range 2 { // from the disk, and from the cache
				for _, route := range []string{"/v1/read", fmt.Sprint("/v1/read?asof=", clock)} {
					s.post(route, c.past).refused(t, c.code.Status(), c.code, c.mention)
					equal(t, string(s.succeed(route, c.at).Data), c.is)
				}
			}
			s.request(http.MethodGet, "/v1/watch?q="+url.QueryEscape(c.past), "").refused(t, c.code.Status(), c.code, c.mention)
			_, err := socket.read(c.past)
			expectCode(t, err, c.code, c.mention)
			_, err = socket.watch(c.past)
			expectCode(t, err, c.code, c.mention)
			w, err := socket.watch(c.at)
			must(t, err)
			must(t, socket.await(w, c.is))
			socket.expectUsable()
		})
	}
}

func TestAWatchThatGrowsPastALimitEndsAlone(t *testing.T) {
	for name, c := range map[string]struct {
		limits                 server.Limits
		query, edge, is, grown string
		code                   wire.Code
	}{
		"subtree": {server.Limits{ResultNodes: 10}, `{"a":1}`, `{"a":` + numbered(9) + `}`, `{"a":` + numbered(9) + `}`, `{"a":{"more":1}}`, wire.TooLarge},
		"window":  {server.Limits{ResultNodes: 4}, `{"a":[{},{}]}`, `{"a":{"x":{},"y":{},"z":{}}}`, `{"a":[{"$key":"x"},{"$key":"y"},{"$key":"z"}]}`, `{"a":{"more":1}}`, wire.TooLarge},
		"links":   {server.Limits{LinkHops: 1}, `{"a":{"x":1}}`, `{"a":{"$link":["b"]},"b":{"x":1}}`, `{"a":{"x":1}}`, `{"a":{"$link":["c"]},"c":{"$link":["b"]}}`, wire.LinkCycle},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, server.Config{Limits: c.limits})
			socket := s.caller()
			growing, err := socket.watch(c.query)
			must(t, err)
			other, err := socket.watch(`{"other":1}`)
			must(t, err)
			s.write(c.edge)
			must(t, socket.await(growing, c.is))
			s.write(c.grown)
			expectCode(t, socket.await(growing, ""), c.code, "more than")
			s.write(`{"other":2}`)
			must(t, socket.await(other, `{"other":2}`))
		})
	}
}

func TestTheClientKeepsToTheMessageLimit(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{MessageBytes: 300}})
	socket, long := s.caller(), strings.Repeat("k", 300)
	expectCode(t, socket.write(`{"v":"`+long+`"}`), wire.TooLarge, "300")
	_, err := socket.read(`{"` + long + `":1}`)
	expectCode(t, err, wire.TooLarge, "300")
	_, err = socket.watch(`{"` + long + `":1}`)
	expectCode(t, err, wire.TooLarge, "300")
	socket.expectUsable()

	bare := s.dial()
	padded := func(n int) string { return fmt.Sprintf("%-*s", n, `[{"op":"hello","id":1}]`) }
	if got := string(bare.ask(padded(301)).Parts); !strings.Contains(got, `"too_large"`) {
		t.Errorf("got %s", got)
	}
	equal(t, string(bare.ask(padded(300)).Parts), `[{"id":1,"result":[[]]}]`)
}

func TestTheWatchesOfAConnectionAreLimited(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{Watches: 2}})
	socket := s.caller()
	first, err := socket.watch(`{"a":1}`)
	must(t, err)
	_, err = socket.watch(`{"b":1}`)
	must(t, err)
	_, err = socket.watch(`{"c":1}`)
	expectCode(t, err, wire.TooMany, "2 watches")
	_, err = s.caller().watch(`{"c":1}`)
	must(t, err)
	first.Close()
	_, err = socket.watch(`{"c":1}`)
	must(t, err)
	socket.expectUsable()
}

func TestConnectionsOfAllKindsShareALimit(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{Connections: 3}})
	port, socket := s.listenText(), s.caller()
	const events = "/v1/watch?q=%7B%7D"
	status, err := bufio.NewReader(s.connect("GET " + events + " HTTP/1.1\r\nHost: localhost\r\n\r\n")).ReadString('\n')
	must(t, err)
	equal(t, status, "HTTP/1.1 200 OK\r\n")
	const request = "read (name=\"none\" result=count)\n"
	batch := port.send(request)
	batch.reply()

	_, err = client.Dial(t.Context(), s.address)
	expectCode(t, err, wire.TooMany, "3 connections")
	s.request(http.MethodGet, events, "").refused(t, 429, wire.TooMany, "3 connections")
	equal(t, port.send(request).rest(), "error TOOMANY \"the server has its limit of 3 connections; try again later\"\n")
	s.write(`{"plain":"requests do not count"}`)
	socket.expectUsable()

	must(t, batch.Close())
	for deadline := time.Now().Add(giveUp); ; runtime.Gosched() {
		c, err := client.Dial(t.Context(), s.address)
		if err == nil {
			must(t, c.Close())
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("the place is not freed: %v", err)
		}
	}
}

func TestAReadThatTakesTooLongIsRefused(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{RequestTime: time.Nanosecond}})
	socket := s.caller()
	must(t, socket.write(`{"rows":`+numbered(3000)+`}`))
	s.post("/v1/read", `{"rows":1}`).refused(t, 504, wire.Timeout, "1ns")
	_, err := socket.read(`{"rows":1}`)
	expectCode(t, err, wire.Timeout, "1ns")
	_, err = socket.watch(`{"rows":1}`)
	expectCode(t, err, wire.Timeout, "1ns")
	must(t, socket.write(`{"writes":"have no such limit"}`))
}

func TestLoweredLimitsLeaveStoredDataUsable(t *testing.T) {
	data, form := t.TempDir(), `{"long key":{"a":{"b":"long value"}}}`
	s := start(t, server.Config{Data: data})
	s.write(form)
	s.stop()
	s = start(t, server.Config{Data: data, Limits: server.Limits{KeyBytes: 2, ValueBytes: 2, Depth: 2}})
	equal(t, s.read(`{"long key":1}`), form)
	socket := s.caller()
	w, err := socket.watch(`{"long key":1}`)
	must(t, err)
	must(t, socket.await(w, form))
	s.write(`{"long key":{"a":{"b":null},"c":1}}`)
	must(t, socket.await(w, `{"long key":{"a":{},"c":1}}`))
	s.write(`{"long key":null}`)
	must(t, socket.await(w, `{"long key":null}`))
}

func TestALargeResultComesInChunks(t *testing.T) {
	s := start(t, server.Config{})
	// The characters have three bytes, so that a chunk ends inside one.
	form := fmt.Sprintf(`{"a":%q,"b":%[1]q}`, strings.Repeat("€", 340_000))
	s.write(form)
	for _, socket := range []caller{s.caller(), s.caller(client.WithJSON())} {
		got, err := socket.read(`{"a":1,"b":1}`)
		must(t, err)
		equal(t, got, form)
		socket.expectUsable()
	}
	bare := s.dial()
	bare.SetReadLimit(1_000_000)
	bare.send(`[{"op":"read","id":1,"query":[{"key":"a"},{"key":"b"}]}]`)
	var messages [4][]byte
	for i := range messages {
		var err error
		_, messages[i], err = bare.ReadMessage()
		must(t, err)
	}
	if whole := bytes.Join(messages[1:], nil); !strings.Contains(string(messages[0]), `"chunks":3`) || !json.Valid(whole) {
		t.Errorf("got %s, and then %.100s", messages[0], whole)
	}
}

func TestImpossibleLimitsAreRefused(t *testing.T) {
	for mention, limits := range map[string]server.Limits{
		"depth must be from 1 to 128": {Depth: 129}, "watches must be from 1": {Watches: -1}, "cannot be negative": {RequestTime: -1},
	} {
		if _, err := server.Open(server.Config{Data: t.TempDir(), Limits: limits}); !strings.Contains(fmt.Sprint(err), mention) {
			t.Errorf("%+v: got %v", limits, err)
		}
	}
}

package integration_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// quickFailover makes a client leave a node after a short time.
var quickFailover = withFailoverTimeout(50 * time.Millisecond)

// listen serves on a new address until the test ends.
func listen(t *testing.T, h http.Handler) string {
	web := httptest.NewServer(h)
	t.Cleanup(web.Close)
	return web.Listener.Addr().String()
}

// afterUpgrade returns a node that accepts a WebSocket, calls use, and closes the socket.
func afterUpgrade(use func(*websocket.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		upgrader := websocket.Upgrader{Subprotocols: websocket.Subprotocols(r)}
		conn, err := upgrader.Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer conn.Close()
		use(conn)
	}
}

var brokenNodes = map[string]http.HandlerFunc{
	"refuses":                func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
	"hangs in the handshake": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	"closes the socket":      afterUpgrade(func(conn *websocket.Conn) { _, _, _ = conn.ReadMessage() }),
	"ignores the hello":      afterUpgrade(func(conn *websocket.Conn) { _, _ = io.Copy(io.Discard, conn.NetConn()) }),
	"sends only heartbeats": afterUpgrade(func(conn *websocket.Conn) {
		heartbeat := wire.MessagePack.AppendFrame(nil, &wire.Frame{Heartbeat: time.Minute})
		for range time.Tick(5 * time.Millisecond) {
			if err := conn.WriteMessage(websocket.BinaryMessage, heartbeat); err != nil {
				return
			}
		}
	}),
}

// dialNodes connects to several addresses. Only connections to the address of s go
// through the client's testNetwork.
func (s *testServer) dialNodes(addresses []string, options ...client.DialOption) testClient {
	s.t.Helper()
	nw := newNetwork(wire.MessagePack)
	own := *s.address.Load()
	dialer := client.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		dial := func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, address) }
		if address == own {
			return nw.open(ctx, dial)
		}
		return dial()
	})
	c, err := client.Dial(s.ctx, strings.Join(addresses, ", "), append(options, dialer)...)
	must(s.t, err)
	s.t.Cleanup(func() { must(s.t, c.Close()) })
	return testClient{c, nw, s}
}

func TestABrokenNodeIsPassedOver(t *testing.T) {
	t.Parallel()
	for name, node := range brokenNodes {
		t.Run(name, func(t *testing.T) {
			s := newTestServer(t, server.Config{})
			addresses := []string{listen(t, node), *s.address.Load()}
			must(t, s.dialNodes(addresses, quickFailover).increment(s.ctx))
			must(t, s.dialNodes(addresses, quickFailover, client.WithFile(filepath.Join(t.TempDir(), "cache"))).increment(s.ctx))
			equal(t, s.readDirect(`{"n":1}`), `{"n":2}`)
		})
	}
}

func TestAHangingNodeDoesNotUseUpTheDeadlineOfDial(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	ctx, cancel := context.WithTimeout(s.ctx, 2*time.Second)
	defer cancel()
	c, err := client.Dial(ctx, listen(t, brokenNodes["hangs in the handshake"])+","+*s.address.Load(), withFailoverTimeout(time.Hour))
	must(t, err)
	must(t, c.Close())
}

func TestDialNamesEveryAddressThatFails(t *testing.T) {
	s := newTestServer(t, server.Config{})
	own := *s.address.Load()
	other := listen(t, http.NotFoundHandler())
	if _, err := client.Dial(s.ctx, own+",,"+other); err == nil || !strings.Contains(err.Error(), `"" is not a server's address`) {
		t.Errorf("got %v", err)
	}
	must(t, s.server.Close())
	_, err := client.Dial(s.ctx, own+","+other)
	expectError(t, err, wire.Unavailable, "cannot connect to "+own)
	expectError(t, err, wire.Unavailable, "cannot connect to "+other)
}

func TestNodesThatAreAllSlowAreGivenMoreTime(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	// Reaching either node takes longer than the failover timeout.
	slow := client.WithDialer(func(ctx context.Context, network, _ string) (net.Conn, error) {
		select {
		case <-time.After(120 * time.Millisecond):
			return net.Dial(network, *s.address.Load())
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
	// The clients run in simulated time, which stands still while they use the real network.
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		file := client.WithFile(filepath.Join(t.TempDir(), "cache"))
		for _, options := range [][]client.DialOption{{slow, quickFailover}, {slow, quickFailover, file}} {
			c, err := client.Dial(ctx, "first.localhost,second.localhost", options...)
			must(t, err)
			_, err = c.Write(ctx, graph.Increment(graph.Int(1)), "n")
			must(t, errors.Join(err, c.Close()))
		}
	})
	equal(t, s.readDirect(`{"n":1}`), `{"n":2}`)
}

func TestMovingResumesByDifferenceAndWritesOnce(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	s.write(samplePosts)
	// The first node carries out a write, and fails before it has answered.
	var first atomic.Pointer[networkConn]
	nw := newNetwork(wire.MessagePack)
	c, err := client.Dial(s.ctx, "first.localhost,second.localhost", client.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		if address == "first.localhost:80" && first.Load() != nil {
			return nil, errors.New("the node is down")
		}
		return nw.open(ctx, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, *s.address.Load()) })
	}))
	must(t, err)
	defer c.Close()
	tc := testClient{c, nw, s}
	first.Store(nw.conn)
	w := watch[[]post](tc, firstPosts(3)...)
	next(tc, w)
	tc.stall()
	tc.takeTraffic()
	written := tc.queue(`{"n":{"$inc":1}}`)
	must(t, tc.waitUntil(tc.ctx, func() bool { return strings.Contains(string(tc.received), "written") }))
	tc.cut()
	tc.write(`{"users":{"1":{"name":"Blair"}}}`)
	tc.takeTraffic()
	tc.heal()

	update := next(tc, w)
	equal(t, update.Value[0].Author.Name, "Blair")
	equal(t, update.Change.Reset, false)
	_, err = written.Wait(tc.ctx)
	must(t, err)
	equal(t, tc.readDirect(`{"n":1}`), `{"n":1}`)
	_, received := tc.takeTraffic()
	equal(t, strings.Contains(received, "Island"), false)
}

func TestANodeThatTakesNoWritesIsLeft(t *testing.T) {
	t.Parallel()
	s, cutOff := newTestServer(t, server.Config{}), newTestServer(t, server.Config{})
	cutOff.shell("set (access=read-only)")
	tc := s.dialNodes([]string{*cutOff.address.Load(), *s.address.Load()}, withFailoverTimeout(500*time.Millisecond))
	verify := tc.queueMany()
	verify()
	equal(t, cutOff.readDirect(`{"n":1}`), `{"n":null}`)
	equal(t, tc.State(), client.State{Connected: true})
}

func TestAClientStaysWithItsOnlyNodeThoughItTakesNoWrites(t *testing.T) {
	tc := newTestClient(t, quickFailover)
	tc.shell("set (access=read-only)")
	tc.queue(`{"n":1}`)
	must(t, tc.waitUntil(tc.ctx, func() bool { return len(tc.requests) >= 3 }))
	tc.shell("set (access=read-write)")
	must(t, tc.Flush(tc.ctx))
	equal(t, tc.dials, 1)
}

func TestWritesWaitWhileNoNodeTakesThem(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	s.shell("set (access=read-only)")
	tc := s.dialNodes([]string{*s.address.Load(), listen(t, s.server)}, quickFailover)
	verify := tc.queueMany()
	must(t, tc.waitUntil(tc.ctx, func() bool { return tc.dials >= 3 }))
	s.shell("set (access=read-write)")
	verify()
}

func TestTheFileOutlastsChangesToTheAddresses(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	s.write(samplePosts)
	file := client.WithFile(filepath.Join(t.TempDir(), "cache"))
	own := *s.address.Load()
	tc := s.dialNodes([]string{own}, file)
	tc.watchJSON(`{"posts":1}`)
	tc.cut()
	tc.queue(`{"n":{"$inc":1}}`)
	must(t, tc.Close())

	tc = s.dialNodes([]string{listen(t, brokenNodes["refuses"]), own}, file)
	tc.watchJSON(`{"posts":1}`)
	must(t, tc.Flush(tc.ctx))
	equal(t, tc.readDirect(`{"n":1}`), `{"n":1}`)
	_, received := tc.takeTraffic()
	equal(t, strings.Contains(received, "Island"), false)
}

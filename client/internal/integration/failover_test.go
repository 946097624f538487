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
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// hasty makes a client leave a node soon.
var hasty = withFailoverTimeout(50 * time.Millisecond)

// listen serves on a new address until the test ends.
func listen(t *testing.T, h http.Handler) string {
	web := httptest.NewServer(h)
	t.Cleanup(web.Close)
	return web.Listener.Addr().String()
}

// afterUpgrade is a node that does no more than this with a WebSocket.
func afterUpgrade(use func(*websocket.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if conn, err := (&websocket.Upgrader{Subprotocols: websocket.Subprotocols(r)}).Upgrade(w, r, nil); err == nil {
			defer conn.Close()
			use(conn)
		}
	}
}

var brokenNodes = map[string]http.HandlerFunc{
	"refuses":                func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) },
	"hangs in the handshake": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	"closes the socket":      afterUpgrade(func(conn *websocket.Conn) { _, _, _ = conn.ReadMessage() }),
	"ignores the hello":      afterUpgrade(func(conn *websocket.Conn) { _, _ = io.Copy(io.Discard, conn.NetConn()) }),
	"sends only heartbeats": afterUpgrade(func(conn *websocket.Conn) {
		for range time.Tick(5 * time.Millisecond) {
			if conn.WriteMessage(websocket.BinaryMessage, wire.MessagePack.AppendFrame(nil, &wire.Frame{Heartbeat: time.Minute})) != nil {
				return
			}
		}
	}),
}

// join connects to several addresses. Its link is the way to the site's own.
func (s *site) join(addresses []string, options ...client.DialOption) user {
	s.t.Helper()
	l, own := &link{codec: wire.MessagePack, changed: make(chan struct{})}, *s.address.Load()
	c, err := client.Dial(s.ctx, strings.Join(addresses, ", "), append(options, client.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		dial := func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, address) }
		if address == own {
			return l.open(ctx, dial)
		}
		return dial()
	}))...)
	must(s.t, err)
	s.t.Cleanup(func() { must(s.t, c.Close()) })
	return user{c, l, s}
}

func TestABrokenNodeIsPassedOver(t *testing.T) {
	t.Parallel()
	for name, node := range brokenNodes {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, server.Config{})
			addresses := []string{listen(t, node), *s.address.Load()}
			must(t, s.join(addresses, hasty).increment(s.ctx))
			must(t, s.join(addresses, hasty, client.WithFile(filepath.Join(t.TempDir(), "cache"))).increment(s.ctx))
			equal(t, s.fresh(`{"n":1}`), `{"n":2}`)
		})
	}
}

func TestAHangingNodeDoesNotUseUpTheDeadlineOfDial(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	ctx, cancel := context.WithTimeout(s.ctx, 2*time.Second)
	defer cancel()
	c, err := client.Dial(ctx, listen(t, brokenNodes["hangs in the handshake"])+","+*s.address.Load(), withFailoverTimeout(time.Hour))
	must(t, err)
	must(t, c.Close())
}

func TestDialNamesEveryAddressThatFails(t *testing.T) {
	s := newSite(t, server.Config{})
	own, other := *s.address.Load(), listen(t, http.NotFoundHandler())
	if _, err := client.Dial(s.ctx, own+",,"+other); err == nil || !strings.Contains(err.Error(), `"" is not a server's address`) {
		t.Errorf("got %v", err)
	}
	must(t, s.server.Close())
	_, err := client.Dial(s.ctx, own+","+other)
	fails(t, err, wire.Unavailable, "cannot connect to "+own)
	fails(t, err, wire.Unavailable, "cannot connect to "+other)
}

func TestNodesThatAreAllSlowAreGivenMoreTime(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	slow := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-time.After(120 * time.Millisecond):
			s.server.ServeHTTP(w, r)
		case <-r.Context().Done():
		}
	})
	addresses := []string{listen(t, slow), listen(t, slow)}
	must(t, s.join(addresses, hasty).increment(s.ctx))
	must(t, s.join(addresses, hasty, client.WithFile(filepath.Join(t.TempDir(), "cache"))).increment(s.ctx))
}

func TestMovingResumesByDifferenceAndWritesOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	s.write(library)
	// The first node carries out a write, and fails before it has answered.
	var first atomic.Pointer[linkConn]
	l := &link{codec: wire.MessagePack, changed: make(chan struct{})}
	c, err := client.Dial(s.ctx, "first.localhost,second.localhost", client.WithDialer(func(ctx context.Context, network, address string) (net.Conn, error) {
		if address == "first.localhost:80" && first.Load() != nil {
			return nil, errors.New("the node is down")
		}
		return l.open(ctx, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, network, *s.address.Load()) })
	}))
	must(t, err)
	defer c.Close()
	u := user{c, l, s}
	first.Store(l.conn)
	w := watch[[]post](u, firstPosts(3)...)
	next(u, w)
	u.stall()
	u.traffic()
	written := u.queue(`{"n":{"$inc":1}}`)
	must(t, u.until(u.ctx, func() bool { return strings.Contains(string(u.received), "written") }))
	u.cut()
	u.write(`{"users":{"1":{"name":"Blair"}}}`)
	u.traffic()
	u.mend()

	update := next(u, w)
	equal(t, update.Value[0].Author.Name, "Blair")
	equal(t, update.Change.Reset, false)
	_, err = written.Wait(u.ctx)
	must(t, err)
	equal(t, u.fresh(`{"n":1}`), `{"n":1}`)
	_, received := u.traffic()
	equal(t, strings.Contains(received, "Island"), false)
}

func TestANodeThatTakesNoWritesIsLeft(t *testing.T) {
	t.Parallel()
	s, cutOff := newSite(t, server.Config{}), newSite(t, server.Config{})
	cutOff.shell("set (access=read-only)")
	u := s.join([]string{*cutOff.address.Load(), *s.address.Load()}, withFailoverTimeout(500*time.Millisecond))
	u.queueMany()()
	equal(t, cutOff.fresh(`{"n":1}`), `{"n":null}`)
	equal(t, u.State(), client.State{Connected: true})
}

func TestAClientStaysWithItsOnlyNodeThoughItTakesNoWrites(t *testing.T) {
	u := newUser(t, hasty)
	u.shell("set (access=read-only)")
	u.queue(`{"n":1}`)
	must(t, u.until(u.ctx, func() bool { return len(u.requests) >= 3 }))
	u.shell("set (access=read-write)")
	must(t, u.Flush(u.ctx))
	equal(t, u.dials, 1)
}

func TestWritesWaitWhileNoNodeTakesThem(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	s.shell("set (access=read-only)")
	u := s.join([]string{*s.address.Load(), listen(t, s.server)}, hasty)
	verify := u.queueMany()
	must(t, u.until(u.ctx, func() bool { return u.dials >= 3 }))
	s.shell("set (access=read-write)")
	verify()
}

func TestTheFileOutlastsChangesToTheAddresses(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	s.write(library)
	file, own := client.WithFile(filepath.Join(t.TempDir(), "cache")), *s.address.Load()
	u := s.join([]string{own}, file)
	u.watchJSON(`{"posts":1}`)
	u.cut()
	u.queue(`{"n":{"$inc":1}}`)
	must(t, u.Close())

	u = s.join([]string{listen(t, brokenNodes["refuses"]), own}, file)
	u.watchJSON(`{"posts":1}`)
	must(t, u.Flush(u.ctx))
	equal(t, u.fresh(`{"n":1}`), `{"n":1}`)
	_, received := u.traffic()
	equal(t, strings.Contains(received, "Island"), false)
}

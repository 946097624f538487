package cluster_test

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
)

// A textConn is the test's own end of a text connection.
type textConn struct {
	t *testing.T
	net.Conn
	in *bufio.Reader
}

func newTextConn(t *testing.T, conn net.Conn, err error) textConn {
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return textConn{t, conn, bufio.NewReader(conn)}
}

func (s *testServer) connect() textConn {
	conn, err := net.Dial("tcp", s.text.String())
	return newTextConn(s.t, conn, err)
}

func (p textConn) send(line string) textConn {
	_, err := fmt.Fprintln(p, line)
	must(p.t, err)
	return p
}

func (p textConn) receive() string {
	p.t.Helper()
	line, err := p.in.ReadString('\n')
	must(p.t, err)
	return strings.TrimSuffix(line, "\n")
}

// tuples returns the tuples of a range of the log.
func (s *testServer) tuples(start, end int) string {
	dump := s.shell(fmt.Sprintf("dump (start=%d end=%d)", start, end))
	return strings.TrimSuffix(strings.TrimPrefix(dump, fmt.Sprintf(`ok ("6" %d %d `, start, end)), ")")
}

func TestAReplicaCatchesUpFromAnyPointAndFollows(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.write(`{"a":1}`)
	replica := master.replica()
	replica.awaitSameLog(master)
	w, err := client.Watch[int](replica.ctx, replica.dial(), client.At("a"))
	must(t, err)
	for i, restarted := range []*testServer{replica, master} {
		a := i + 2
		restarted.stop()
		if restarted == master {
			master.start()
		}
		for i := range 50 {
			master.write(`{"rows":{"%d":%q}}`, i, strings.Repeat("x", 10<<10))
		}
		master.write(`{"a":%d}`, a)
		if restarted == replica {
			replica.start()
		}
		for seen := 0; seen != a; {
			u, err := w.Next(replica.ctx)
			must(t, err)
			equal(t, u.Change.Reset, false)
			seen = u.Value
		}
		replica.awaitReady().awaitSameLog(master)
	}
}

func TestAMasterSpeaksTheDocumentedProtocol(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.shell(`write (name="a")`, `write (name="b" (<-left))`)
	p := master.connect().send(`replica id=r (version=3 start-id=1 check-master)`)
	equal(t, p.receive(), `ok id="r" (version=1 master="")`)
	equal(t, p.receive(), "replica-write ("+master.tuples(1, 3)+")")
	p.send(`write (name="ignored")`)
	master.shell(`write (name="c")`)
	equal(t, p.receive(), "replica-write ("+master.tuples(3, 4)+")")
	equal(t, master.shell("status (replica)"), fmt.Sprintf(`ok ((("" "") ("" "") (%q)))`, p.LocalAddr()))

	for request, label := range map[string]string{
		`replica (start-id=0)`: "SEMANTICS", `replica (version=1 start-id=5)`: "SEMANTIC ", `replica (version=1 from=2)`: "SYNTAX",
		`replica (version=1 start-id=2 history="1.2")`: "DATELINE", `replica-write ()`: "NOTREPLICA", `set (access=archive)`: "NOTREPLICA",
	} {
		contains(t, master.shell(request, "sync ()"), "error "+label, "ok 4")
	}
}

func TestAReplicaTakesGraphdsFormsToo(t *testing.T) {
	t.Parallel()
	source := start(t, server.Config{})
	source.shell(`write (name="a")`, `write (name="b")`, `write (name="c")`, `write (name="d")`)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer l.Close()
	accept := func() textConn {
		conn, err := l.Accept()
		return newTextConn(t, conn, err)
	}
	expectHandshake := func(want string) textConn {
		p := accept()
		contains(t, p.receive(), "history=")
		p.send(`error SYNTAX "unknown option"`)
		p = accept()
		equal(t, p.receive(), want)
		return p.send(fmt.Sprintf(`rok ("1" "tcp://%s")`, source.text))
	}
	replica := newTestServer(t, server.Config{Cluster: cluster.Options{ReplicaOf: l.Addr().String()}})
	started := make(chan struct{})
	go func() {
		defer close(started)
		replica.start()
	}()
	p := expectHandshake("replica (version=1 start-id=0)").send(`restore ("6" 0 2 ` + source.tuples(0, 2) + ")")
	<-started
	replica.waitFor("ok 2", func() string { return replica.shell("sync ()") })
	replica.waitFor(source.text.String()+`" "127`, func() string { return replica.shell("status (replica)") })
	must(t, p.Close())
	expectHandshake("replica (version=1 start-id=2)").send(`restore ("6" 1 3 ` + source.tuples(1, 3) + ")").send(`replica-write  (3 4 ` + source.tuples(3, 4) + ")")
	replica.awaitSameLog(source)

	// When the link to the writer fails, the replica reconnects to its master with check-master.
	source.restart()
	expectHandshake("replica (version=1 start-id=4 check-master)")
}

func TestAReplicaNeverServesAMixtureOfHistories(t *testing.T) {
	t.Parallel()
	// The two logs differ only in the value of the first write, not in length, GUIDs or times.
	master, other := start(t, server.Config{Predictable: true}), start(t, server.Config{Predictable: true})
	master.write(`{"a":"old"}`)
	other.write(`{"a":"new"}`)
	for _, s := range []*testServer{master, other} {
		s.write(`{"b":1}`)
	}
	replica := master.replica()
	leaf := replica.awaitReady().replica()
	leaf.awaitSameLog(master)
	w, err := client.Watch[map[string]any](leaf.ctx, leaf.dial())
	must(t, err)

	other.write(`{"c":"new"}`)
	other.stop()
	master.stop()
	master.copyFolder(other).start()
	var reset bool
	var seen map[string]any
	for seen["c"] == nil {
		u, err := w.Next(leaf.ctx)
		must(t, err)
		reset = reset || u.Change.Reset
		seen = u.Value
		if seen["c"] != nil && (seen["a"] != "new" || !reset) {
			t.Fatalf("the client has %v, and was reset: %v", seen, reset)
		}
	}
	leaf.awaitSameLog(master)
	equal(t, replica.startDivergedCopy().read(`{"a":1,"c":1}`), `{"a":"old","c":null}`)
}

func TestAReplicaThatIsBehindAClientWaitsForIt(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.write(`{"n":1}`)
	replica := master.replica().awaitReady()
	equal(t, replica.shell("set (access=replica-sync)", "sync ()"), "ok\nok 2")
	c, err := client.Dial(master.ctx, master.web.String()+","+replica.web.String())
	must(t, err)
	defer c.Close()
	clock := master.write(`{"n":2}`)
	w, err := client.Watch[int](master.ctx, c, client.At("n"))
	must(t, err)
	_, err = w.Next(master.ctx)
	must(t, err)
	master.write(`{"other":1}`)
	dateline := strings.Fields(master.shell(`sync dateline="" ()`))[1]
	contains(t, replica.shell("sync ()", `write (name="n")`, "sync "+dateline+" ()"), "ok 2", "error READONLY", "error AGAIN")

	master.restartTextOnly()
	replica.waitFor(`winnow_connections{kind="websocket"} 1`, func() string { return replica.request("/metrics", "") })
	equal(t, replica.shell("set (access=replica)"), "ok")
	p, err := c.Queue(graph.Increment(graph.Int(1)), "n")
	must(t, err)
	_, err = p.Wait(master.ctx)
	must(t, err)
	u, err := w.Next(master.ctx)
	must(t, err)
	if u.Change.Reset || u.Value != 3 || u.Clock <= clock {
		t.Errorf("after the move the watch has %+v", u)
	}
}

// restartTextOnly restarts the server with a new web port, so that replicas find it again but
// clients do not.
func (s *testServer) restartTextOnly() {
	s.stop()
	s.web = newPort(s.t)
	s.start()
}

func TestAStalledReplicaHoldsUpNobody(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	stalled := master.connect().send("replica (version=1)")
	contains(t, stalled.receive(), "ok")
	replica := master.replica()
	for i := range 24 { // This is far more than a socket's buffers hold.
		master.write(`{"n":%d,"text":%q}`, i, strings.Repeat("x", 1<<20))
	}
	replica.waitFor(`{"n":23}`, func() string { return replica.read(`{"n":1}`) })
	must(t, stalled.Close())
}

func TestAReplicasModesAndStatus(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{Predictable: true})
	master.shell(`write (name="a")`)
	replica := master.replica().awaitReady()
	leaf := replica.replica().awaitReady()
	contains(t, leaf.shell(`write (name="b")`), "ok")
	contains(t, leaf.shell("status (access replica import)"),
		fmt.Sprintf(`ok ("replica" (("tcp://%s" "%[1]s") ("tcp://%s" "%[2]s") ()) ((00000012400034568000000000000002) (("%[1]s" "127.0.0.1:`, replica.text, master.text))
	contains(t, replica.shell("set (access=read-write)", "set (access=archive)", `write (name="c")`), "error REPLICA", "\nok\nerror ARCHIVE")
	master.shell(`write (name="d")`)
	leaf.awaitSameLog(master)
	contains(t, leaf.request("/metrics", ""), "winnow_writer 0", "winnow_ready 1", "winnow_lag_primitives 0")

	// Without its flag, the folder is a master's.
	master.stop()
	replica.config.Cluster.ReplicaOf = ""
	replica.restart()
	contains(t, replica.shell(`write (name="e")`, "status (access)"), `ok ("read-write")`)
	leaf.waitFor("ok (0", func() string { return leaf.shell(`write (name="f" key=name)`) })
}

func TestAReplicaWithoutItsMasterServesReadsAndSaysSo(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.write(`{"n":1}`)
	replica := master.replica()
	replica.awaitSameLog(master)
	master.stop()
	replica.restart()
	equal(t, replica.read(`{"n":1}`), `{"n":1}`)
	contains(t, replica.request("/readyz", ""), "503", master.text.String())
	contains(t, replica.request("/healthz", ""), "200")
	contains(t, replica.request("/v1/write", `{"n":2}`), "503", "nothing was written")
	contains(t, replica.shell(`write (name="n")`), "error AGAIN")
	master.start()
	replica.awaitReady().waitFor("200", func() string { return replica.request("/v1/write", `{"n":2}`) })
}

func TestRulesAreNotLostOnAMasterThatLacksThem(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	replica := start(t, server.Config{
		Cluster: cluster.Options{ReplicaOf: master.text.String()}, Application: &server.Application{Access: access.Policy{Rules: []access.Rule{}}},
	})
	contains(t, replica.request("/v1/write", `{"n":1}`), "503", "same configuration")
	equal(t, master.read(`{"n":1}`), `{"n":null}`)
}

func TestAReplicaNeedsAnAdminsToken(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{Application: &server.Application{JWT: &access.JWT{Secret: []byte(strings.Repeat("s", 32))}}})
	replica := start(t, server.Config{Cluster: cluster.Options{ReplicaOf: master.text.String()}})
	contains(t, replica.request("/readyz", ""), "503", "admin's token")
	contains(t, master.connect().send(`forward ("{}" "")`).receive(), "error FORBIDDEN")
}

func TestAHeldReplicaStandsStillAtWhatSyncReturns(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	replica := master.replica().awaitReady()
	// The commits are large, so that the replica is often in the middle of reading one.
	rows := map[string]int{}
	for round := range 5 {
		for i := range 800 {
			rows[fmt.Sprint(i)] = round
		}
		_, err := master.Write(master.ctx, rows)
		must(t, err)
		master.tuples(0, 1+round*round*25) // This delays the hold by another amount in each round.
		held := replica.shell("set (access=replica-sync)", "sync ()")
		master.replica().awaitReady().stop() // A new replica has more to copy, so a leak past the hold would show by now.
		equal(t, replica.shell("set (access=replica-sync)", "sync ()", "set (access=replica)"), held+"\nok")
	}
}

func TestAHeldReplicaIsNotRebuilt(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.write(`{"n":1}`)
	earlier := master.dump()
	master.write(`{"n":2}`)
	replica, unheld := master.replica(), master.replica()
	replica.awaitSameLog(master)
	equal(t, replica.shell("set (access=replica-sync)"), "ok")
	equal(t, master.shell("restore "+earlier), "ok")
	replica.waitFor("503", func() string { return replica.request("/readyz", "") })
	unheld.awaitSameLog(master)
	equal(t, replica.read(`{"n":1}`), `{"n":2}`)
	replica.checkNoDivergedCopy()
	equal(t, replica.shell("set (access=replica)"), "ok")
	replica.awaitSameLog(master)
}

func TestAReplicaIsReadyOnlyWhileItsMasterIs(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	master.write(`{"n":1}`)
	middle := master.replica()
	middle.awaitSameLog(master)
	master.stop()
	middle.restart()
	leaf := middle.replica()
	leaf.awaitSameLog(middle)
	leaf.waitFor("so is its master", func() string { return leaf.request("/readyz", "") })
	master.start()
	leaf.awaitReady()
}

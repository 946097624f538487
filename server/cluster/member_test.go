package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/tree"
)

func (s *testServer) writeRows(rows int) *testServer {
	for i := range rows {
		s.write(`{"rows":{"%d":%q}}`, i, strings.Repeat("x", 1+i%3*maxPayload))
	}
	return s
}

func jetStream(t *testing.T, s *natsserver.Server) jetstream.JetStream {
	conn, err := nats.Connect(s.ClientURL())
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)
	return js
}

func TestAFolderBecomesAClusterAndMembersStartFromBackupsOrNothing(t *testing.T) {
	t.Parallel()
	config := memberConfig(startNATS(t).ClientURL())
	first := start(t, server.Config{}).writeRows(40)
	first.stop()
	early := newTestServer(t, config).copyFolder(first)
	before := first.start().writeRows(120).dump()
	first.stop()

	// An empty member holds the lease first, but has written nothing.
	empty := start(t, config).awaitReady()
	empty.waitFor("winnow_writer 1", func() string { return empty.request("/metrics", "") })
	first.config.Cluster.NATS = config.Cluster.NATS
	equal(t, first.start().awaitReady().dump(), before)
	empty.awaitSameLog(first)

	empty.writeRows(5)
	first.stop()
	late := newTestServer(t, config).copyFolder(first)
	empty.waitFor("200", func() string { return empty.request("/v1/write", `{"n":1}`) })
	for _, s := range []*testServer{early, late, first, newTestServer(t, config)} {
		s.start().awaitReady().awaitSameLog(empty)
		s.checkNoDivergedCopy()
	}
}

func TestAFolderOfAnotherDatabaseIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	config := memberConfig(startNATS(t).ClientURL())
	start(t, config).write(`{"n":1}`)
	unrelated := start(t, server.Config{})
	unrelated.write(`{"mine":1}`)
	unrelated.stop()
	config.Data = unrelated.config.Data
	config.Cluster.Advertise = "127.0.0.1:1"
	config.Logger = unrelated.config.Logger
	_, err := server.Open(config)
	contains(t, fmt.Sprint(err), "another database", "empty folder")
	equal(t, unrelated.start().read(`{"mine":1}`), `{"mine":1}`)
}

func TestAMemberThatMissesARestoreIsRebuilt(t *testing.T) {
	t.Parallel()
	config := memberConfig(startNATS(t).ClientURL())
	writer := start(t, config)
	earlier := writer.writeRows(3).dump()
	offline := start(t, config)
	writer.write(`{"undone":1}`)
	offline.awaitSameLog(writer)
	offline.stop()
	equal(t, writer.shell("restore "+earlier), "ok")
	offline.start().awaitReady().awaitSameLog(writer)
	equal(t, offline.startDivergedCopy().read(`{"undone":1}`), `{"undone":1}`)
	writer.restart()
	writer.awaitReady().checkNoDivergedCopy()
}

func TestTheNextWriterFillsIndexesAndSweeps(t *testing.T) {
	t.Parallel()
	config := memberConfig(startNATS(t).ClientURL())
	writer := start(t, config)
	writer.write(`{"posts":{"a":{"time":1}}}`)
	config.Application = &server.Application{Indexes: []tree.Index{{Path: "byTime", Source: "posts", By: []string{"time"}}}}
	next := start(t, config).awaitReady()
	equal(t, next.read(`{"byTime":1}`), `{"byTime":null}`)
	writer.stop()
	next.waitFor(`"time":1`, func() string { return next.read(`{"byTime":[{},{"time":1}]}`) })
}

// A natsProxy stands between a member and NATS, and can drop the acknowledgement of a commit.
type natsProxy struct {
	url         string
	dropNextAck atomic.Bool
	droppedAcks atomic.Int32
}

func newNATSProxy(t *testing.T, to *natsserver.Server) *natsProxy {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	p := &natsProxy{url: "nats://" + l.Addr().String()}
	go func() {
		for {
			member, err := l.Accept()
			if err != nil {
				return
			}
			nats, err := net.Dial("tcp", to.Addr().String())
			if err != nil {
				return
			}
			go func() { _, _ = io.Copy(nats, member) }()
			go p.copyReplies(member, nats)
		}
	}()
	return p
}

// copyReplies passes on what NATS sends. To drop an acknowledgement, it closes both connections.
func (p *natsProxy) copyReplies(member, nats net.Conn) {
	defer nats.Close()
	defer member.Close()
	b := make([]byte, 64<<10)
	for {
		n, err := nats.Read(b)
		if bytes.Contains(b[:n], []byte(`{"stream":"winnow","seq":`)) {
			if drop := p.dropNextAck.Swap(false); drop {
				p.droppedAcks.Add(1)
				return
			}
		}
		_, _ = member.Write(b[:n])
		if err != nil {
			return
		}
	}
}

func TestAWriteThatIsStoredWithoutAnAcknowledgementSucceedsOnce(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	proxy := newNATSProxy(t, nats)
	writer := start(t, memberConfig(proxy.url))
	writer.write(`{"n":0}`)
	proxy.dropNextAck.Store(true)
	writer.write(`{"n":{"$inc":1}}`)
	equal(t, proxy.droppedAcks.Load(), 1)
	other := start(t, memberConfig(nats.ClientURL()))
	other.awaitSameLog(writer)
	equal(t, other.read(`{"n":1}`), `{"n":1}`)
}

// The test plays a member that took over, and died in the middle of a large commit,
// without the writer having heard of it.
func TestAFormerWriterIsFencedAndAnUnfinishedCommitCountsForNothing(t *testing.T) {
	t.Parallel()
	server := startNATS(t)
	js := jetStream(t, server)
	config := memberConfig(server.ClientURL())
	writer := start(t, config)
	writer.write(`{"n":0}`)
	follower := start(t, config).awaitReady()
	stream, err := js.Stream(t.Context(), "winnow")
	must(t, err)
	last, err := stream.GetLastMsgForSubject(t.Context(), "winnow.winnow.log")
	must(t, err)
	_, after, _ := strings.Cut(last.Header.Get("Winnow"), `"after":`)
	after, _, _ = strings.Cut(after, "}")
	header := fmt.Sprintf(`{"format":1,"writer":"other","before":%s},"after":{"clock":99,"base":2},"part":1,"parts":2}`, after)
	_, err = js.PublishMsg(t.Context(), &nats.Msg{Subject: last.Subject, Header: nats.Header{"Winnow": {header}}, Data: []byte("(0000")})
	must(t, err)

	add := func() string { return writer.request("/v1/write?client=c&seq=1", `{"n":{"$inc":1}}`) }
	contains(t, add(), "503", "another member has written")
	equal(t, writer.read(`{"n":1}`), `{"n":0}`)
	writer.waitFor("200", add)
	for _, s := range []*testServer{follower, start(t, config)} {
		s.awaitSameLog(writer)
		equal(t, s.read(`{"n":1}`), `{"n":1}`)
	}
}

func TestWithoutNATSNoWriteIsAcknowledged(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	s := start(t, memberConfig(nats.ClientURL()))
	s.write(`{"n":1}`)
	nats.Shutdown()
	s.waitFor("winnow_writer 0", func() string { return s.request("/metrics", "") })
	contains(t, s.request("/v1/write", `{"n":2}`), "503", "nothing was written")
	equal(t, s.read(`{"n":1}`), `{"n":1}`)
}

func TestWhatCannotMakeAClusterIsNamed(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	_, err := jetStream(t, nats).CreateStream(t.Context(), jetstream.StreamConfig{Name: "lossy", Subjects: []string{"winnow.lossy.log"}, MaxMsgs: 10})
	must(t, err)
	const own = "127.0.0.1:1"
	for want, options := range map[string]*cluster.Options{
		"keep all its messages": {NATS: nats.ClientURL(), Stream: "lossy", Advertise: own},
		"letters, digits":       {NATS: nats.ClientURL(), Stream: "a.b", Advertise: own},
		"needs a text address":  {NATS: nats.ClientURL()},
		"takes URLs":            {NATS: "nats://user:secret@[", Advertise: own},
		"either a replica":      {NATS: nats.ClientURL(), ReplicaOf: own},
		"not a text address":    {ReplicaOf: "http://" + own},
	} {
		_, err := server.Open(newTestServer(t, server.Config{}).configWith(*options))
		contains(t, fmt.Sprint(err), want)
		if strings.Contains(err.Error(), "secret") {
			t.Error(err)
		}
	}
}

func (s *testServer) configWith(options cluster.Options) server.Config {
	s.config.Cluster = options
	return s.config
}

func TestAWriterRecoversFromWhatNATSLoses(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(context.Context, jetstream.JetStream) error{
		"everything": func(ctx context.Context, js jetstream.JetStream) error {
			return errors.Join(js.DeleteStream(ctx, "winnow"), js.DeleteKeyValue(ctx, "winnow_lease"))
		},
		"the lease": func(ctx context.Context, js jetstream.JetStream) error {
			bucket, err := js.KeyValue(ctx, "winnow_lease")
			if err != nil {
				return err
			}
			return bucket.Delete(ctx, "writer")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nats := startNATS(t)
			s := start(t, memberConfig(nats.ClientURL()))
			s.write(`{"n":1}`)
			must(t, lose(t.Context(), jetStream(t, nats)))
			s.waitFor("winnow_writer 0", func() string { return s.request("/metrics", "") })
			s.waitFor("200", func() string { return s.request("/v1/write", `{"m":2}`) })
			other := start(t, memberConfig(nats.ClientURL()))
			other.awaitSameLog(s)
			equal(t, other.read(`{"m":1,"n":1}`), `{"m":2,"n":1}`)
			s.checkNoDivergedCopy()
		})
	}
}

func TestMembersWithOneAddressAreToldSo(t *testing.T) {
	t.Parallel()
	config := memberConfig(startNATS(t).ClientURL())
	writer := start(t, config)
	duplicate := newTestServer(t, config)
	writer.write(`{"n":1}`)
	duplicate.config.Cluster.Advertise = writer.text.String()
	duplicate.start()
	duplicate.waitFor("--advertise", func() string { return duplicate.request("/readyz", "") })
	writer.stop()
	duplicate.awaitReady().write(`{"n":2}`)
}

// The test plays the member whose folder is being copied.
func TestAnEmptyMemberIsNotReadyWhileAFolderIsCopiedToTheStream(t *testing.T) {
	t.Parallel()
	server := startNATS(t)
	js := jetStream(t, server)
	config := memberConfig(server.ClientURL())
	start(t, config).write(`{}`)
	s := start(t, config).awaitReady()
	before := "{}"
	for _, clock := range []int{5, 6} {
		after := fmt.Sprintf(`{"clock":%d,"base":2,"seed":99}`, clock)
		header := fmt.Sprintf(`{"format":1,"writer":"other","before":%s,"after":%s,"part":1,"parts":1}`, before, after)
		_, err := js.PublishMsg(t.Context(), &nats.Msg{Subject: "winnow.winnow.log", Header: nats.Header{"Winnow": {header}}})
		must(t, err)
		s.waitFor(fmt.Sprint("winnow_lag_primitives ", clock), func() string { return s.request("/metrics", "") })
		before = after
	}
	contains(t, s.request("/readyz", ""), "503", "catching up")
}

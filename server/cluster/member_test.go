package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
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

func (s *site) fill(rows int) *site {
	for i := range rows {
		s.write(`{"rows":{"%d":%q}}`, i, strings.Repeat("x", 1+i%3*maxPayload))
	}
	return s
}

func (s *site) keptNothing() {
	s.t.Helper()
	folders, _ := filepath.Glob(filepath.Join(s.config.Data, "diverged-*"))
	equal(s.t, len(folders), 0)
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
	config := onNATS(startNATS(t).ClientURL())
	first := start(t, server.Config{}).fill(40)
	first.stop()
	early := newSite(t, config).copyFolder(first)
	before := first.start().fill(120).dump()
	first.stop()

	// The empty one has the lease, and nothing to write.
	empty := start(t, config).awaitReady()
	empty.until("winnow_writer 1", func() string { return empty.request("/metrics", "") })
	first.config.Cluster.NATS = config.Cluster.NATS
	equal(t, first.start().awaitReady().dump(), before)
	empty.matches(first)

	empty.fill(5)
	first.stop()
	late := newSite(t, config).copyFolder(first)
	empty.until("200", func() string { return empty.request("/v1/write", `{"n":1}`) })
	for _, s := range []*site{early, late, first, newSite(t, config)} {
		s.start().awaitReady().matches(empty)
		s.keptNothing()
	}
}

func TestAFolderOfAnotherDatabaseIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	config := onNATS(startNATS(t).ClientURL())
	start(t, config).write(`{"n":1}`)
	stranger := start(t, server.Config{})
	stranger.write(`{"mine":1}`)
	stranger.stop()
	config.Data = stranger.config.Data
	config.Cluster.Advertise = "127.0.0.1:1"
	config.Logger = stranger.config.Logger
	_, err := server.Open(config)
	mentions(t, fmt.Sprint(err), "another database", "empty folder")
	equal(t, stranger.start().read(`{"mine":1}`), `{"mine":1}`)
}

func TestAMemberThatMissesARestoreIsRebuilt(t *testing.T) {
	t.Parallel()
	config := onNATS(startNATS(t).ClientURL())
	writer := start(t, config)
	earlier := writer.fill(3).dump()
	away := start(t, config)
	writer.write(`{"undone":1}`)
	away.matches(writer)
	away.stop()
	equal(t, writer.shell("restore "+earlier), "ok")
	away.start().awaitReady().matches(writer)
	equal(t, away.keptAside().read(`{"undone":1}`), `{"undone":1}`)
	writer.restart()
	writer.awaitReady().keptNothing()
}

func TestTheNextWriterFillsIndexesAndSweeps(t *testing.T) {
	t.Parallel()
	config := onNATS(startNATS(t).ClientURL())
	writer := start(t, config)
	writer.write(`{"posts":{"a":{"time":1}}}`)
	config.Application = &server.Application{Indexes: []tree.Index{{Path: "byTime", Source: "posts", By: []string{"time"}}}}
	next := start(t, config).awaitReady()
	equal(t, next.read(`{"byTime":1}`), `{"byTime":null}`)
	writer.stop()
	next.until(`"time":1`, func() string { return next.read(`{"byTime":[{},{"time":1}]}`) })
}

// A tap stands between a member and NATS, and can lose the acknowledgement of a commit.
type tap struct {
	url        string
	lose, lost atomic.Int32
}

func newTap(t *testing.T, to *natsserver.Server) *tap {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	p := &tap{url: "nats://" + l.Addr().String()}
	go func() {
		for member, err := l.Accept(); err == nil; member, err = l.Accept() {
			nats, err := net.Dial("tcp", to.Addr().String())
			if err != nil {
				return
			}
			go func() { _, _ = io.Copy(nats, member) }()
			go func() {
				defer nats.Close()
				defer member.Close()
				for b := make([]byte, 64<<10); ; {
					n, err := nats.Read(b)
					if bytes.Contains(b[:n], []byte(`{"stream":"winnow","seq":`)) && p.lose.CompareAndSwap(1, 0) {
						p.lost.Add(1)
						return
					}
					_, _ = member.Write(b[:n])
					if err != nil {
						return
					}
				}
			}()
		}
	}()
	return p
}

func TestAWriteThatIsStoredWithoutAnAcknowledgementSucceedsOnce(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	tap := newTap(t, nats)
	writer := start(t, onNATS(tap.url))
	writer.write(`{"n":0}`)
	tap.lose.Store(1)
	writer.write(`{"n":{"$inc":1}}`)
	equal(t, tap.lost.Load(), 1)
	other := start(t, onNATS(nats.ClientURL()))
	other.matches(writer)
	equal(t, other.read(`{"n":1}`), `{"n":1}`)
}

// The test plays a member that took over, and died in the middle of a large commit,
// without the writer having heard of it.
func TestAFormerWriterIsFencedAndAnUnfinishedCommitCountsForNothing(t *testing.T) {
	t.Parallel()
	server := startNATS(t)
	js, config := jetStream(t, server), onNATS(server.ClientURL())
	writer := start(t, config)
	writer.write(`{"n":0}`)
	follower := start(t, config).awaitReady()
	stream, err := js.Stream(t.Context(), "winnow")
	must(t, err)
	last, err := stream.GetLastMsgForSubject(t.Context(), "winnow.winnow.log")
	must(t, err)
	_, after, _ := strings.Cut(last.Header.Get("Winnow"), `"after":`)
	after, _, _ = strings.Cut(after, "}")
	label := fmt.Sprintf(`{"format":1,"writer":"other","before":%s},"after":{"clock":99,"base":2},"part":1,"parts":2}`, after)
	_, err = js.PublishMsg(t.Context(), &nats.Msg{Subject: last.Subject, Header: nats.Header{"Winnow": {label}}, Data: []byte("(0000")})
	must(t, err)

	add := func() string { return writer.request("/v1/write?client=c&seq=1", `{"n":{"$inc":1}}`) }
	mentions(t, add(), "503", "another member has written")
	equal(t, writer.read(`{"n":1}`), `{"n":0}`)
	writer.until("200", add)
	for _, s := range []*site{follower, start(t, config)} {
		s.matches(writer)
		equal(t, s.read(`{"n":1}`), `{"n":1}`)
	}
}

func TestWithoutNATSNoWriteIsAcknowledged(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	s := start(t, onNATS(nats.ClientURL()))
	s.write(`{"n":1}`)
	nats.Shutdown()
	s.until("winnow_writer 0", func() string { return s.request("/metrics", "") })
	mentions(t, s.request("/v1/write", `{"n":2}`), "503", "nothing was written")
	equal(t, s.read(`{"n":1}`), `{"n":1}`)
}

func TestWhatCannotMakeAClusterIsNamed(t *testing.T) {
	t.Parallel()
	nats := startNATS(t)
	_, err := jetStream(t, nats).CreateStream(t.Context(), jetstream.StreamConfig{Name: "lossy", Subjects: []string{"winnow.lossy.log"}, MaxMsgs: 10})
	must(t, err)
	const own = "127.0.0.1:1"
	for mention, options := range map[string]*cluster.Options{
		"keep all its messages": {NATS: nats.ClientURL(), Stream: "lossy", Advertise: own},
		"letters, digits":       {NATS: nats.ClientURL(), Stream: "a.b", Advertise: own},
		"needs a text address":  {NATS: nats.ClientURL()},
		"takes URLs":            {NATS: "nats://user:secret@[", Advertise: own},
		"either a replica":      {NATS: nats.ClientURL(), ReplicaOf: own},
		"not a text address":    {ReplicaOf: "http://" + own},
	} {
		_, err := server.Open(newSite(t, server.Config{}).with(*options))
		mentions(t, fmt.Sprint(err), mention)
		if strings.Contains(err.Error(), "secret") {
			t.Error(err)
		}
	}
}

func (s *site) with(options cluster.Options) server.Config {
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
			s := start(t, onNATS(nats.ClientURL()))
			s.write(`{"n":1}`)
			must(t, lose(t.Context(), jetStream(t, nats)))
			s.until("winnow_writer 0", func() string { return s.request("/metrics", "") })
			s.until("200", func() string { return s.request("/v1/write", `{"m":2}`) })
			other := start(t, onNATS(nats.ClientURL()))
			other.matches(s)
			equal(t, other.read(`{"m":1,"n":1}`), `{"m":2,"n":1}`)
			s.keptNothing()
		})
	}
}

func TestMembersWithOneAddressAreToldSo(t *testing.T) {
	t.Parallel()
	config := onNATS(startNATS(t).ClientURL())
	writer, twin := start(t, config), newSite(t, config)
	writer.write(`{"n":1}`)
	twin.config.Cluster.Advertise = writer.text.String()
	twin.start()
	twin.until("--advertise", func() string { return twin.request("/readyz", "") })
	writer.stop()
	twin.awaitReady().write(`{"n":2}`)
}

// The test plays the member whose folder is being copied.
func TestAnEmptyMemberIsNotReadyWhileAFolderIsCopiedToTheStream(t *testing.T) {
	t.Parallel()
	server := startNATS(t)
	js, config := jetStream(t, server), onNATS(server.ClientURL())
	start(t, config).write(`{}`)
	s := start(t, config).awaitReady()
	before := "{}"
	for _, clock := range []int{5, 6} {
		after := fmt.Sprintf(`{"clock":%d,"base":2,"seed":99}`, clock)
		label := fmt.Sprintf(`{"format":1,"writer":"other","before":%s,"after":%s,"part":1,"parts":1}`, before, after)
		_, err := js.PublishMsg(t.Context(), &nats.Msg{Subject: "winnow.winnow.log", Header: nats.Header{"Winnow": {label}}})
		must(t, err)
		s.until(fmt.Sprint("winnow_lag_primitives ", clock), func() string { return s.request("/metrics", "") })
		before = after
	}
	mentions(t, s.request("/readyz", ""), "503", "catching up")
}

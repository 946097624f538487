package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// With this in its environment, the test binary is nats-server.
const asNATS = "NATS_TEST_AS_SERVER"

func runNATS() {
	options, err := natsserver.ConfigureOptions(flag.NewFlagSet("nats-server", flag.ExitOnError), os.Args[1:], nil, nil, nil)
	if err != nil {
		log.Fatal(err)
	}
	options.NoSigs = true
	s, err := natsserver.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	stopped, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		log.Fatal("not ready")
	}
	fmt.Println("ready")
	<-stopped.Done()
	s.Shutdown()
	os.Exit(0)
}

// The streams that a cluster creates by default.
const (
	logStream   = "winnow"
	leaseStream = "KV_winnow_lease"
)

// A natsCluster is three NATS servers, each in its own process.
type natsCluster struct {
	t       testing.TB
	urls    string
	args    [3][]string
	servers [3]*process
	js      jetstream.JetStream
}

func startNATS(t testing.TB) *natsCluster {
	var ports [6]string // three for clients, then three for the routes between servers
	var listeners []net.Listener
	for i := range ports {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		_, ports[i], _ = net.SplitHostPort(l.Addr().String())
		listeners = append(listeners, l)
	}
	for _, l := range listeners {
		must(t, l.Close())
	}
	urls := func(ports []string) string { return "nats://127.0.0.1:" + strings.Join(ports, ",nats://127.0.0.1:") }
	c := &natsCluster{t: t, urls: urls(ports[:3])}
	for i := range c.servers {
		c.args[i] = []string{
			"-n", fmt.Sprint(i), "-a", "127.0.0.1", "-p", ports[i], "-js", "-sd", t.TempDir(),
			"-cluster_name", "test", "-cluster", urls(ports[3+i : 4+i]), "-routes", urls(ports[3:]),
		}
		c.start(i)
	}
	conn, err := nats.Connect(c.urls, nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond))
	must(t, err)
	t.Cleanup(conn.Close)
	c.js, err = jetstream.New(conn)
	must(t, err)
	return c
}

func (c *natsCluster) start(i int) {
	c.servers[i] = launchWith(c.t, func(cmd *exec.Cmd) { cmd.Env = append(cmd.Env, asNATS+"=1") }, c.args[i]...)
	c.servers[i].line()
}

// awaitLeader waits until a stream has a leader and at least the given number of current
// followers. It returns the leader's index.
func (c *natsCluster) awaitLeader(stream string, followers int) (leader int) {
	eventually(c.t, func() error {
		ctx, cancel := context.WithTimeout(c.t.Context(), 250*time.Millisecond)
		defer cancel()
		s, err := c.js.Stream(ctx, stream)
		if err != nil {
			return err
		}
		group := s.CachedInfo().Cluster
		current := slices.DeleteFunc(group.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current })
		if len(current) < followers {
			return fmt.Errorf("the stream %s lacks followers", stream)
		}
		_, err = fmt.Sscan(group.Leader, &leader)
		return err
	})
	return leader
}

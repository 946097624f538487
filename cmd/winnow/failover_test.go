package main

import (
	"slices"
	"syscall"
	"testing"
	"time"
)

// A fault is a signal to the member that writes, or to the NATS server that leads the stream.
type fault struct {
	name     string
	atLeader bool
	signal   syscall.Signal
}

var faults = []fault{
	{name: "writer killed", signal: syscall.SIGKILL},
	{name: "writer paused", signal: syscall.SIGSTOP},
	{name: "writer stopped", signal: syscall.SIGTERM},
	{name: "stream leader stopped", atLeader: true, signal: syscall.SIGTERM},
	// NATS notices a crashed leader only after 4 to 9 seconds, and no setting changes that.
	{name: "stream leader killed", atLeader: true, signal: syscall.SIGKILL},
}

// recoverFrom waits for a healthy cluster, injects a fault, waits until writes are acknowledged
// again, and only then brings the affected process back. It returns the times from the signal
// until writes were acknowledged and, if the stream's leader was killed, until NATS had another.
func (c *testCluster) recoverFrom(f fault) (recovery, election time.Duration) {
	c.awaitWrites()
	c.nats.awaitLeader(leaseStream, 2)
	writer := c.awaitWriter()
	leader := c.nats.awaitLeader(logStream, 2)

	began := time.Now()
	switch {
	case f.atLeader:
		c.nats.servers[leader].stop(f.signal)
	case f.signal == syscall.SIGSTOP:
		writer.signal(f.signal)
	default:
		writer.stop(f.signal)
	}
	if f.atLeader && f.signal == syscall.SIGKILL {
		c.nats.awaitLeader(logStream, 0)
		c.nats.awaitLeader(leaseStream, 0)
		election = time.Since(began)
	}
	recovery = c.awaitWrites().Sub(began)

	switch {
	case f.atLeader:
		c.nats.start(leader)
	case f.signal == syscall.SIGSTOP:
		writer.signal(syscall.SIGCONT)
	default:
		writer.restart()
	}
	return recovery, election
}

// This test asserts no times, since they depend on the machine. BenchmarkFailover measures them.
func TestAClusterOutlastsItsWriterAndItsStreamsLeader(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	for _, f := range faults {
		t.Log("fault:", f.name)
		c.recoverFrom(f)
	}
	c.verify()
}

// BenchmarkFailover is behind the failover times in docs/performance.md. For each fault, it
// reports the shortest and the longest time until writes are acknowledged again.
func BenchmarkFailover(b *testing.B) {
	for _, f := range faults {
		b.Run(f.name, func(b *testing.B) {
			c := startCluster(b)
			var recoveries, elections []time.Duration
			for b.Loop() {
				recovery, election := c.recoverFrom(f)
				recoveries = append(recoveries, recovery)
				if election > 0 {
					elections = append(elections, election)
				}
			}
			c.verify()
			b.ReportMetric(0, "ns/op") // Zero hides this metric, which would include the repairs.
			reportRange(b, "recovery", recoveries)
			if len(elections) > 0 {
				reportRange(b, "election", elections)
			}
		})
	}
}

func reportRange(b *testing.B, name string, times []time.Duration) {
	b.ReportMetric(slices.Min(times).Seconds(), name+"-min-s")
	b.ReportMetric(slices.Max(times).Seconds(), name+"-max-s")
}

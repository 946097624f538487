package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// A latencyRecorder times each payload from its write to its arrival at each client.
type latencyRecorder struct {
	began   time.Time
	sent    []atomic.Int64
	samples [][]float64 // milliseconds, by client
}

func newLatencyRecorder(clients, payloads int) *latencyRecorder {
	return &latencyRecorder{time.Now(), make([]atomic.Int64, payloads), make([][]float64, clients)}
}

func (s *latencyRecorder) send(payload int) { s.sent[payload].Store(int64(time.Since(s.began))) }

func (s *latencyRecorder) arrived(client, payload int) {
	s.samples[client] = append(s.samples[client], milliseconds(time.Since(s.began)-time.Duration(s.sent[payload].Load())))
}

// A feed sends the same payloads to all of its subscribers.
type feed struct {
	subscribers
	server  *process
	clients int
	publish func(payload int) error
}

func newFeed(p *process, clients int, all payloads) *feed {
	return &feed{subscribers: subscribers{payloads: all}, server: p, clients: clients}
}

// subscribeToTopic connects the clients to one topic, where each payload is published at its key.
// Merged is as in [expectation].
func (f *feed) subscribeToTopic(key func(payload int) string, merged bool) error {
	const topic = "news"
	want := expectation{last: len(f.payloads) - 1, step: 1, merged: merged}
	if err := f.connect(f.server, f.clients, func(int) (string, expectation) { return topic, want }); err != nil {
		return err
	}
	publish, err := f.server.publisher()
	f.publish = func(i int) error { return publish(topic, key(i), f.payloads[i]) }
	return err
}

// The values that sendSteadily returns.
const (
	deliveryCPU   = iota // µs
	medianLatency        // ms
	tailLatency          // ms, at the 99th percentile
	steadyValues         // how many there are
)

// sendSteadily calls subscribe, and then publishes fifty payloads a second.
func (f *feed) sendSteadily(label string, subscribe func() error) ([]float64, error) {
	latencies := newLatencyRecorder(f.clients, len(f.payloads))
	f.arrived = latencies.arrived
	if err := subscribe(); err != nil {
		return nil, err
	}
	before, err := f.server.observe(label, func() error {
		ticker := time.NewTicker(time.Second / 50)
		defer ticker.Stop()
		for i := range f.payloads {
			<-ticker.C
			latencies.send(i)
			if err := f.publish(i); err != nil {
				return err
			}
		}
		return f.Wait()
	})
	if err != nil {
		return nil, err
	}
	samples := slices.Concat(latencies.samples...)
	return []float64{
		deliveryCPU:   microseconds(f.server.CPU-before.CPU) / float64(f.deliveries.Load()),
		medianLatency: quantile(samples, 0.5),
		tailLatency:   quantile(samples, 0.99),
	}, nil
}

// The values that sendBurst returns.
const (
	deliveryRate   = iota // a second
	deliveredShare        // percent
)

// sendBurst calls subscribe, and then publishes as fast as the server accepts. A payload
// that a client has missed does not count as a delivery.
func (f *feed) sendBurst(label string, subscribe func() error) ([]float64, error) {
	if err := subscribe(); err != nil {
		return nil, err
	}
	return f.server.profiled(label, func() ([]float64, error) {
		began := time.Now()
		for i := range f.payloads {
			if err := f.publish(i); err != nil {
				return nil, err
			}
		}
		err := f.Wait()
		deliveries := int(f.deliveries.Load())
		return []float64{
			deliveryRate:   perSecond(deliveries, began),
			deliveredShare: 100 * float64(deliveries) / float64(f.clients*len(f.payloads)),
		}, err
	})()
}

var fanOutNames = append([]string{winnowName, gorillaName}, centrifugeNames...)

// steady changes one key fifty times a second, with all clients watching.
func steady(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(200))
	c, err := b.compare(ctx, fanOutNames, func(p *process) ([]float64, error) {
		f := newFeed(p, clients, all)
		return f.sendSteadily("steady", func() error { return f.subscribeToTopic(func(int) string { return "latest" }, true) })
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		c.figure(fmt.Sprintf("server CPU a delivery, %s clients, 50 changes/s, µs", count(clients)), deliveryCPU, baseline{name: gorillaName, maxRatio: 1.15}, baseline{name: centrifugeName, maxRatio: 1}),
		c.figure("write to client, p50, ms", medianLatency),
		c.figure("write to client, p99, ms", tailLatency),
	}, nil
}

// burst sends changes as fast as the server accepts them, each to a key of its own.
func burst(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(1000))
	c, err := b.compare(ctx, fanOutNames, func(p *process) ([]float64, error) {
		f := newFeed(p, clients, all)
		return f.sendBurst("burst", func() error { return f.subscribeToTopic(rowKey, false) })
	})
	if err != nil {
		return nil, err
	}
	goal := baseline{name: c.highest(deliveryRate, centrifugeNames), minRatio: 1.5}
	return []figure{c.figure(fmt.Sprintf("deliveries/s, %s changes to %s clients", count(len(all)), count(clients)), deliveryRate, goal)}, nil
}

// rowKey returns a key that sorts in the order of i.
func rowKey(i int) string { return fmt.Sprintf("%08d", i) }

// idle measures the memory of connections that each subscribe to a topic of their own.
// It then publishes to every topic, to check that all the subscriptions were live.
func idle(ctx context.Context, b *bench) ([]figure, error) {
	all := newPayloads(b.size(10_000))
	c, err := b.compare(ctx, []string{winnowName, gorillaName, centrifugeName, tunedName}, func(p *process) ([]float64, error) {
		subs := &subscribers{payloads: all}
		if err := p.command("collect"); err != nil {
			return nil, err
		}
		var uncollected float64
		before, err := p.observe("idle", func() error {
			err := subs.connect(p, len(all), func(i int) (string, expectation) { return rowKey(i), expectation{first: i, last: i, step: 1} })
			if err != nil {
				return err
			}
			if err := p.command(""); err != nil {
				return err
			}
			uncollected = p.Resident
			return p.command("collect")
		})
		if err != nil {
			return nil, err
		}
		perConnection := func(resident float64) float64 { return (resident - before.Resident) / float64(len(all)) / 1000 }
		publish, err := p.publisher()
		if err != nil {
			return nil, err
		}
		for i, payload := range all {
			if err := publish(rowKey(i), "latest", payload); err != nil {
				return nil, err
			}
		}
		return []float64{perConnection(p.Resident), perConnection(uncollected)}, subs.Wait()
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		c.figure(fmt.Sprintf("resident memory a connection, of %s, KB", count(len(all))), 0, baseline{name: tunedName, maxRatio: 0.5}),
		c.figure("the same before garbage is collected, KB", 1),
	}, nil
}

package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// A comparison holds the median values of Winnow and of each peer, by name.
type comparison map[string][]float64

var comparedPeers = []string{winnowName, gorillaName, centrifugeName, tunedName}

func (b *bench) compare(ctx context.Context, measure func(*process) ([]float64, error)) (comparison, error) {
	var trials []trial
	for _, name := range comparedPeers {
		trials = append(trials, b.serverTrial(ctx, name, measure))
	}
	medians, err := b.medians(trials...)
	c := comparison{}
	for i, values := range medians {
		c[comparedPeers[i]] = values
	}
	return c, err
}

// figure returns the figure for the value at an index. Goals are matched to peers by name.
func (c comparison) figure(what string, value int, goals ...baseline) figure {
	f := figure{what: what, winnow: c[winnowName][value]}
	for _, name := range comparedPeers[1:] {
		base := baseline{name: name}
		if i := slices.IndexFunc(goals, func(goal baseline) bool { return goal.name == name }); i >= 0 {
			base = goals[i]
		}
		base.value = c[name][value]
		f.baselines = append(f.baselines, base)
	}
	return f
}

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

// steady changes one key fifty times a second, with all clients watching.
func steady(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(200))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
		latencies := newLatencyRecorder(clients, len(all))
		subs := &subscribers{payloads: all, arrived: latencies.arrived}
		if err := subs.connect(p, clients, func(int) (string, expectation) { return "news", expectation{last: len(all) - 1, step: 1, merged: true} }); err != nil {
			return nil, err
		}
		publish, err := p.publisher()
		if err != nil {
			return nil, err
		}
		before, err := p.observe("steady", func() error {
			ticker := time.NewTicker(time.Second / 50)
			defer ticker.Stop()
			for i, payload := range all {
				<-ticker.C
				latencies.send(i)
				if err := publish("news", "latest", payload); err != nil {
					return err
				}
			}
			return subs.Wait()
		})
		if err != nil {
			return nil, err
		}
		samples := slices.Concat(latencies.samples...)
		return []float64{microseconds(p.CPU-before.CPU) / float64(subs.deliveries.Load()), quantile(samples, 0.5), quantile(samples, 0.99)}, nil
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		c.figure(fmt.Sprintf("server CPU a delivery, %s clients, 50 changes/s, µs", count(clients)), 0, baseline{name: gorillaName, maxRatio: 1.15}, baseline{name: centrifugeName, maxRatio: 1}),
		c.figure("write to client, p50, ms", 1),
		c.figure("write to client, p99, ms", 2),
	}, nil
}

// burst sends changes as fast as the server accepts them, each to a key of its own.
func burst(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(1000))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
		subs := &subscribers{payloads: all}
		if err := subs.connect(p, clients, func(int) (string, expectation) { return "news", expectation{last: len(all) - 1, step: 1} }); err != nil {
			return nil, err
		}
		publish, err := p.publisher()
		if err != nil {
			return nil, err
		}
		return p.profiled("burst", func() ([]float64, error) {
			began := time.Now()
			for i, payload := range all {
				if err := publish("news", rowKey(i), payload); err != nil {
					return nil, err
				}
			}
			err := subs.Wait()
			return []float64{perSecond(clients*len(all), began)}, err
		})()
	})
	if err != nil {
		return nil, err
	}
	return []figure{c.figure(fmt.Sprintf("deliveries/s, %s changes to %s clients", count(len(all)), count(clients)), 0, baseline{name: centrifugeName, minRatio: 1.5})}, nil
}

// rowKey returns a key that sorts in the order of i.
func rowKey(i int) string { return fmt.Sprintf("%08d", i) }

// idle measures the memory of connections that each subscribe to a topic of their own.
// It then publishes to every topic, to check that all the subscriptions were live.
func idle(ctx context.Context, b *bench) ([]figure, error) {
	all := newPayloads(b.size(10_000))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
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
		c.figure(fmt.Sprintf("resident memory a connection, of %s, KB", count(len(all))), 0, baseline{name: centrifugeName, maxRatio: 0.5}),
		c.figure("the same before garbage is collected, KB", 1),
	}, nil
}

package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// A comparison has the values of Winnow and each of its peers.
type comparison map[string][]float64

var contenders = []string{winnowName, gorillaName, centrifugeName, tunedName}

func (b *bench) compare(ctx context.Context, measure func(*process) ([]float64, error)) (comparison, error) {
	var trials []trial
	for _, name := range contenders {
		trials = append(trials, b.on(ctx, name, measure))
	}
	medians, err := b.medians(trials...)
	c := comparison{}
	for i, values := range medians {
		c[contenders[i]] = values
	}
	return c, err
}

// figure shows one of the values, with the goals that are set against some peers.
func (c comparison) figure(what string, value int, goals ...other) figure {
	f := figure{what: what, winnow: c[winnowName][value]}
	for _, name := range contenders[1:] {
		o := other{name: name}
		if i := slices.IndexFunc(goals, func(goal other) bool { return goal.name == name }); i >= 0 {
			o = goals[i]
		}
		o.value = c[name][value]
		f.others = append(f.others, o)
	}
	return f
}

// A stopwatch times payloads from their write to their arrivals.
type stopwatch struct {
	began time.Time
	sent  []atomic.Int64
	taken [][]float64 // milliseconds, by client
}

func newStopwatch(clients, payloads int) *stopwatch {
	return &stopwatch{time.Now(), make([]atomic.Int64, payloads), make([][]float64, clients)}
}

func (s *stopwatch) send(payload int) { s.sent[payload].Store(int64(time.Since(s.began))) }

func (s *stopwatch) arrived(client, payload int) {
	s.taken[client] = append(s.taken[client], milliseconds(time.Since(s.began)-time.Duration(s.sent[payload].Load())))
}

// steady changes one key fifty times a second, with all clients watching.
func steady(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(200))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
		watch := newStopwatch(clients, len(all))
		a := &audience{payloads: all, arrived: watch.arrived}
		if err := a.seat(p, clients, func(int) (string, due) { return "news", due{last: len(all) - 1, step: 1, merged: true} }); err != nil {
			return nil, err
		}
		publish, err := p.publisher()
		if err != nil {
			return nil, err
		}
		before, err := p.during("steady", func() error {
			ticker := time.NewTicker(time.Second / 50)
			defer ticker.Stop()
			for i, payload := range all {
				<-ticker.C
				watch.send(i)
				if err := publish("news", "latest", payload); err != nil {
					return err
				}
			}
			return a.Wait()
		})
		if err != nil {
			return nil, err
		}
		taken := slices.Concat(watch.taken...)
		return []float64{microseconds(p.CPU-before.CPU) / float64(a.deliveries.Load()), quantile(taken, 0.5), quantile(taken, 0.99)}, nil
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		c.figure(fmt.Sprintf("server CPU a delivery, %s clients, 50 changes/s, µs", count(clients)), 0, other{name: gorillaName, most: 1.15}, other{name: centrifugeName, most: 1}),
		c.figure("write to client, p50, ms", 1),
		c.figure("write to client, p99, ms", 2),
	}, nil
}

// burst sends changes as fast as they are taken, each to a key of its own.
func burst(ctx context.Context, b *bench) ([]figure, error) {
	clients, all := b.size(1000), newPayloads(b.size(1000))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
		a := &audience{payloads: all}
		if err := a.seat(p, clients, func(int) (string, due) { return "news", due{last: len(all) - 1, step: 1} }); err != nil {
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
			err := a.Wait()
			return []float64{perSecond(clients*len(all), began)}, err
		})()
	})
	if err != nil {
		return nil, err
	}
	return []figure{c.figure(fmt.Sprintf("deliveries/s, %s changes to %s clients", count(len(all)), count(clients)), 0, other{name: centrifugeName, least: 1.5})}, nil
}

// rowKey sorts as i does.
func rowKey(i int) string { return fmt.Sprintf("%08d", i) }

// idle gives each connection a topic of its own, and then shows that all were live.
func idle(ctx context.Context, b *bench) ([]figure, error) {
	all := newPayloads(b.size(10_000))
	c, err := b.compare(ctx, func(p *process) ([]float64, error) {
		a := &audience{payloads: all}
		if err := p.ask("collect"); err != nil {
			return nil, err
		}
		var uncollected float64
		before, err := p.during("idle", func() error {
			err := a.seat(p, len(all), func(i int) (string, due) { return rowKey(i), due{first: i, last: i, step: 1} })
			if err == nil {
				err = p.ask("")
			}
			uncollected = p.Resident
			if err != nil {
				return err
			}
			return p.ask("collect")
		})
		if err != nil {
			return nil, err
		}
		each := func(resident float64) float64 { return (resident - before.Resident) / float64(len(all)) / 1000 }
		publish, err := p.publisher()
		for i := 0; i < len(all) && err == nil; i++ {
			err = publish(rowKey(i), "latest", all[i])
		}
		if err != nil {
			return nil, err
		}
		return []float64{each(p.Resident), each(uncollected)}, a.Wait()
	})
	if err != nil {
		return nil, err
	}
	return []figure{
		c.figure(fmt.Sprintf("resident memory a connection, of %s, KB", count(len(all))), 0, other{name: centrifugeName, most: 0.5}),
		c.figure("the same before garbage is collected, KB", 1),
	}, nil
}

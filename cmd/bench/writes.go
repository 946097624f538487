package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/gorilla/websocket"
	"golang.org/x/sync/errgroup"

	"github.com/winnow-sync/winnow/client"
)

const inFlight = 8

// writes keeps inFlight durable writes under way, to keys that each have one watcher.
func writes(ctx context.Context, b *bench) ([]figure, error) {
	watchers := b.size(200)
	all := newPayloads(watchers * b.size(150))
	topic := func(i int) string { return rowKey(i % watchers) }
	trialOf := func(label string, write func(*process, *latencyRecorder) error) trial {
		return b.serverTrial(ctx, winnowName, func(p *process) ([]float64, error) {
			latencies := newLatencyRecorder(watchers, len(all))
			subs := &subscribers{payloads: all, arrived: latencies.arrived}
			err := subs.connect(p, watchers, func(i int) (string, expectation) {
				return topic(i), expectation{first: i, last: len(all) - watchers + i, step: watchers, merged: true}
			})
			if err != nil {
				return nil, err
			}
			return p.profiled(label, func() ([]float64, error) {
				began := time.Now()
				if err := write(p, latencies); err != nil {
					return nil, err
				}
				if err := subs.Wait(); err != nil {
					return nil, err
				}
				return []float64{perSecond(len(all), began), quantile(slices.Concat(latencies.samples...), 0.99)}, nil
			})()
		})
	}
	plain := trialOf("writes", func(p *process, latencies *latencyRecorder) error {
		return writeOverSocket(p, all, topic, latencies)
	})
	once := trialOf("writes-once", func(p *process, latencies *latencyRecorder) error {
		return writeThroughClient(ctx, p, all, topic, latencies)
	})
	m, err := b.medians(once, plain, func() ([]float64, error) { return barePebble(b.dir, all, topic) })
	if err != nil {
		return nil, err
	}
	return []figure{
		{fmt.Sprintf("durable exactly-once writes/s, Go client, %d in flight, %d watchers", inFlight, watchers), m[0][0], []baseline{{name: graffyName, value: graffyWrites, minRatio: 20}, {name: "bare Pebble", value: m[2][0]}}},
		{"write to watcher, p99, ms", m[0][1], []baseline{{name: graffyName, value: graffyWriteP99}}},
		{"the same writes/s on a bare WebSocket, unnumbered", m[1][0], []baseline{{name: graffyName, value: graffyWrites}}},
	}, nil
}

// writeOverSocket sends the payloads as unnumbered writes on a bare WebSocket.
func writeOverSocket(p *process, all payloads, topic func(int) string, latencies *latencyRecorder) error {
	conn, err := p.dial()
	if err != nil {
		return err
	}
	sent, answered := 0, 0
	for answered < len(all) {
		for sent < min(len(all), answered+inFlight) {
			latencies.send(sent)
			if err := conn.WriteMessage(websocket.BinaryMessage, p.change(3+sent, topic(sent), "latest", all[sent])); err != nil {
				return err
			}
			sent++
		}
		frame, _, err := nextFrame(conn)
		if err != nil {
			return err
		}
		answered += len(frame.Parts)
	}
	return nil
}

// writeThroughClient sends the payloads through the Go client, which numbers its writes.
func writeThroughClient(ctx context.Context, p *process, all payloads, topic func(int) string, latencies *latencyRecorder) error {
	c, err := client.Dial(ctx, p.Web)
	if err != nil {
		return err
	}
	defer c.Close()
	var queue []*client.Pending
	for i, payload := range all {
		if len(queue) == inFlight {
			if _, err := queue[0].Wait(ctx); err != nil {
				return err
			}
			queue = queue[1:]
		}
		latencies.send(i)
		pending, err := c.Queue(string(payload), "topics", topic(i), "latest")
		if err != nil {
			return err
		}
		queue = append(queue, pending)
	}
	return c.Flush(ctx)
}

// barePebble makes the same synced writes directly to Pebble, in this process and without watchers.
func barePebble(parentDir string, all payloads, key func(int) string) ([]float64, error) {
	dir, err := os.MkdirTemp(parentDir, "pebble-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	db, err := pebble.Open(dir, &pebble.Options{Logger: quietLogger{pebble.DefaultLogger}})
	if err != nil {
		return nil, err
	}
	var writers errgroup.Group
	var started atomic.Int64
	began := time.Now()
	for range inFlight {
		writers.Go(func() error {
			for {
				i := int(started.Add(1)) - 1
				if i >= len(all) {
					return nil
				}
				if err := db.Set([]byte(key(i)), all[i], pebble.Sync); err != nil {
					return err
				}
			}
		})
	}
	err = writers.Wait()
	rate := perSecond(len(all), began)
	return []float64{rate}, errors.Join(err, db.Close())
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

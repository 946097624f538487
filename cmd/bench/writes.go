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

// writes keeps some durable writes under way, to keys that each have one watcher.
func writes(ctx context.Context, b *bench) ([]figure, error) {
	watchers := b.size(200)
	all := newPayloads(watchers * b.size(150))
	topic := func(i int) string { return rowKey(i % watchers) }
	through := func(label string, write func(*process, *stopwatch) error) trial {
		return b.on(ctx, winnowName, func(p *process) ([]float64, error) {
			watch := newStopwatch(watchers, len(all))
			a := &audience{payloads: all, arrived: watch.arrived}
			err := a.seat(p, watchers, func(i int) (string, due) {
				return topic(i), due{first: i, last: len(all) - watchers + i, step: watchers, merged: true}
			})
			if err != nil {
				return nil, err
			}
			return p.profiled(label, func() ([]float64, error) {
				began := time.Now()
				if err := write(p, watch); err != nil {
					return nil, err
				}
				if err := a.Wait(); err != nil {
					return nil, err
				}
				return []float64{perSecond(len(all), began), quantile(slices.Concat(watch.taken...), 0.99)}, nil
			})()
		})
	}
	plain := through("writes", func(p *process, watch *stopwatch) error {
		conn, err := p.dial()
		for sent, answered := 0, 0; answered < len(all) && err == nil; {
			if sent < min(len(all), answered+inFlight) {
				watch.send(sent)
				err = conn.WriteMessage(websocket.BinaryMessage, p.change(3+sent, topic(sent), "latest", all[sent]))
				sent++
				continue
			}
			frame, _, err := nextFrame(conn)
			if err != nil {
				return err
			}
			answered += len(frame.Parts)
		}
		return err
	})
	once := through("writes-once", func(p *process, watch *stopwatch) error {
		c, err := client.Dial(ctx, p.Web)
		if err != nil {
			return err
		}
		defer c.Close()
		var queue []*client.Pending
		for i := 0; i < len(all) && err == nil; i++ {
			if len(queue) == inFlight {
				_, err = queue[0].Wait(ctx)
				queue = queue[1:]
			}
			watch.send(i)
			pending, queueErr := c.Queue(string(all[i]), "topics", topic(i), "latest")
			queue, err = append(queue, pending), errors.Join(err, queueErr)
		}
		return errors.Join(err, c.Flush(ctx))
	})
	m, err := b.medians(plain, once, func() ([]float64, error) { return barePebble(b.dir, all, topic) })
	if err != nil {
		return nil, err
	}
	return []figure{
		{fmt.Sprintf("durable writes/s, %d in flight, %d watchers", inFlight, watchers), m[0][0], []other{{name: graffyName, value: graffyWrites, least: 20}, {name: "bare Pebble", value: m[2][0]}}},
		{"write to watcher, p99, ms", m[0][1], []other{{name: graffyName, value: graffyWriteP99}}},
		{"the same writes/s through the Go client, exactly once", m[1][0], []other{{name: graffyName, value: graffyWrites}}},
	}, nil
}

// barePebble makes the same writes, synced, in this process and with nobody to tell.
func barePebble(in string, all payloads, key func(int) string) ([]float64, error) {
	dir, err := os.MkdirTemp(in, "pebble-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	db, err := pebble.Open(dir, &pebble.Options{Logger: quiet{pebble.DefaultLogger}})
	if err != nil {
		return nil, err
	}
	var writers errgroup.Group
	var taken atomic.Int64
	began := time.Now()
	for range inFlight {
		writers.Go(func() (err error) {
			for i := int(taken.Add(1)); i <= len(all) && err == nil; i = int(taken.Add(1)) {
				err = db.Set([]byte(key(i-1)), all[i-1], pebble.Sync)
			}
			return err
		})
	}
	err = writers.Wait()
	return []float64{perSecond(len(all), began)}, errors.Join(err, db.Close())
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

package client

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is how a client's state goes into its file, and comes back.

type header struct {
	Client  string                           `json:"client"`
	LastSeq uint64                           `json:"lastSeq"`
	Settled uint64                           `json:"settled"`
	Clock   graph.Clock                      `json:"clock"`
	Token   wire.ResumeToken                 `json:"token"`
	Tokens  map[graph.Clock]wire.ResumeToken `json:"tokens"`
}

// header needs the client's lock.
func (c *Client) header() header {
	h := header{c.queue.client, c.queue.lastSeq, c.queue.settled, c.clock, c.token, maps.Clone(c.past.tokens)}
	h.Tokens[h.Clock] = h.Token
	return h
}

func (h header) store(state *bolt.Bucket) error {
	encoded, _ := json.Marshal(h) // numbers and strings cannot fail
	return errors.Join(state.Put(formatKey, []byte(fileFormat)), state.Put(headerKey, seal(encoded)))
}

// load opens the file of a client that has not started yet.
func (c *Client) load(path string) (err error) {
	c.file, err = openFile(path, c.identity.user, c.restore)
	if err == nil {
		c.file.step = c.fileStep
		err = c.file.update("note the client in", func(state, _ *bolt.Bucket) error { return c.header().store(state) })
	}
	if err != nil {
		return fmt.Errorf("cannot use %s as a client's file: %w", path, errors.Join(err, c.file.close()))
	}
	return nil
}

func (c *Client) restore(state, writes *bolt.Bucket) error {
	var h header
	if writes == nil || json.Unmarshal(unseal(state.Get(headerKey)), &h) != nil {
		return damaged("its header cannot be read")
	}
	c.clock = h.Clock
	c.token = h.Token
	maps.Copy(c.past.tokens, h.Tokens)
	// A cache that cannot be read can be fetched again, unlike the queue.
	if g, err := graph.Parse(string(unseal(state.Get(pastKey)))); err == nil {
		c.past.Bounded = c.past.With(g)
	}
	if g, err := graph.Parse(string(unseal(state.Get(watchedKey)))); err == nil {
		c.past.Bounded = withWatched(c.past.Bounded, g)
	}
	q := &c.queue
	err := writes.ForEach(func(_, message []byte) error {
		requests, err := wire.MessagePack.DecodeRequests(unseal(message))
		if err != nil || len(requests) != 1 || requests[0].Err != nil {
			return damaged("a write in its queue cannot be read")
		}
		r := requests[0]
		q.writes = append(q.writes, &Pending{seq: r.Once.Seq, write: r.Write, history: r.Resume, exposed: true, done: make(chan struct{})})
		return nil
	})
	// The file may be a copy, whose id and numbers have been used since. So it keeps
	// its id only for the writes that need that, and then numbers from the time.
	if len(q.writes) > 0 {
		q.client = h.Client
		q.settled = h.Settled
		q.lastSeq = max(writes.Sequence(), h.LastSeq, uint64(time.Now().UnixMicro()))
	}
	return err
}

// save stores the cache, and drops the writes that have their answers, except
// refusals that are yet to be reported.
func (c *Client) save() error {
	c.mu.Lock()
	h, past, watched := c.header(), c.past.Bounded, c.results(func(w *watch) bool { return w.started && w.token == c.token || w.live })
	waiting := map[uint64]bool{}
	for _, p := range slices.Concat(c.queue.writes, c.refusals) {
		waiting[p.seq] = true
	}
	c.unsaved = false
	c.mu.Unlock()

	pastText, watchedText := seal([]byte(past.All().String())), seal([]byte(watched.Stamp(h.Clock).String()))
	return c.file.update("save the cache in", func(state, writes *bolt.Bucket) error {
		var answered [][]byte
		err := writes.ForEach(func(k, _ []byte) error {
			if seq := binary.BigEndian.Uint64(k); seq <= h.LastSeq && !waiting[seq] {
				answered = append(answered, seqKey(seq))
			}
			return nil
		})
		for _, k := range answered {
			err = errors.Join(err, writes.Delete(k))
		}
		return errors.Join(err, h.store(state), state.Put(pastKey, pastText), state.Put(watchedKey, watchedText))
	})
}

// keepSaving saves every second, or less often if that takes long, until ctx ends.
// A failure is left for the next write, or Close, to meet.
func (c *Client) keepSaving(ctx context.Context) {
	for interval := time.Second; pause(ctx, interval); {
		c.mu.Lock()
		unsaved := c.unsaved
		c.mu.Unlock()
		if began := time.Now(); unsaved {
			_ = c.save()
			interval = max(time.Second, 20*time.Since(began))
		}
	}
}

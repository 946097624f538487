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

// This file saves a client's state to its file, and loads it again.

const (
	minSaveInterval = time.Second
	// The wait after a save is at least this many times as long as the save took.
	saveIntervalFactor = 20
)

// A header is the client's state apart from its graphs and its writes. Its JSON form is
// part of the file format.
type header struct {
	Client  string                           `json:"client"`
	LastSeq uint64                           `json:"lastSeq"`
	Settled uint64                           `json:"settled"`
	Clock   graph.Clock                      `json:"clock"`
	Token   wire.ResumeToken                 `json:"token"`
	Tokens  map[graph.Clock]wire.ResumeToken `json:"tokens"`
}

// header returns the header to save. The caller holds c.mu, or has not started the client.
func (c *Client) header() header {
	h := header{
		Client:  c.queue.clientID,
		LastSeq: c.queue.lastSeq,
		Settled: c.queue.settled,
		Clock:   c.clock,
		Token:   c.token,
		Tokens:  maps.Clone(c.cache.tokens),
	}
	h.Tokens[h.Clock] = h.Token
	return h
}

func (h header) store(state *bolt.Bucket) error {
	encoded, _ := json.Marshal(h) // Encoding numbers and strings cannot fail.
	if err := state.Put(formatKey, []byte(fileFormat)); err != nil {
		return err
	}
	return state.Put(headerKey, appendChecksum(encoded))
}

// load opens the file of a client that has not started yet.
func (c *Client) load(path string) error {
	unusable := func(err error) error { return fmt.Errorf("cannot use %s as a client's file: %w", path, err) }
	f, err := openFile(path, c.identity.user, c.loadState)
	if err != nil {
		return unusable(err)
	}
	f.step = c.fileStep
	// The client's id must be in the file before any write that is sent under that id.
	err = f.update("note the client in", func(state, _ *bolt.Bucket) error { return c.header().store(state) })
	if err != nil {
		return unusable(errors.Join(err, f.close()))
	}
	c.file = f
	return nil
}

// loadState reads the client's state from its user's buckets.
func (c *Client) loadState(state, writes *bolt.Bucket) error {
	var h header
	err := json.Unmarshal(stripChecksum(state.Get(headerKey)), &h)
	if err != nil || writes == nil {
		return damaged("its header cannot be read")
	}
	c.clock = h.Clock
	c.token = h.Token
	maps.Copy(c.cache.tokens, h.Tokens)
	// A damaged graph is skipped. Unlike a queued write, it can be fetched again.
	if cached, err := loadGraph(state, cacheKey); err == nil {
		c.cache.Bounded = c.cache.With(cached)
	}
	if watched, err := loadGraph(state, watchedKey); err == nil {
		c.cache.Bounded = withWatched(c.cache.Bounded, watched)
	}
	return c.queue.load(h, writes)
}

func loadGraph(state *bolt.Bucket, key []byte) (*graph.Graph, error) {
	return graph.Parse(string(stripChecksum(state.Get(key))))
}

func encodeGraph(g *graph.Graph) []byte { return appendChecksum([]byte(g.String())) }

// load fills a new queue from the file.
func (q *queue) load(h header, writes *bolt.Bucket) error {
	err := writes.ForEach(func(_, message []byte) error {
		requests, err := wire.MessagePack.DecodeRequests(stripChecksum(message))
		if err != nil || len(requests) != 1 || requests[0].Err != nil {
			return damaged("a write in its queue cannot be read")
		}
		r := requests[0]
		// The file does not record whether a write was sent, so assume that it was.
		p := &Pending{seq: r.Once.Seq, write: r.Write, conditionToken: r.Resume, sent: true, done: make(chan struct{})}
		q.writes = append(q.writes, p)
		return nil
	})
	if err != nil {
		return err
	}

	// The file may be an old copy, and the original may have used later numbers under the
	// same id. So the queue keeps its new id, unless it has writes that need the old one.
	// In that case it numbers further writes from the time, which is beyond those numbers.
	if len(q.writes) > 0 {
		q.clientID = h.Client
		q.settled = h.Settled
		q.lastSeq = max(writes.Sequence(), h.LastSeq, uint64(time.Now().UnixMicro()))
	}
	return nil
}

// save stores the cache. In the same transaction it removes the writes that have their
// answers, except for refusals that have yet to be reported.
func (c *Client) save() error {
	c.mu.Lock()
	h := c.header()
	cached := c.cache.Bounded
	// These results are all true at the header's clock.
	watched := c.unionOfResults(func(w *watch) bool {
		return w.state.live() || (w.state.stale() && w.token == c.token)
	})
	keep := map[uint64]bool{}
	for _, p := range slices.Concat(c.queue.writes, c.refusals) {
		keep[p.seq] = true
	}
	c.unsaved = false
	c.mu.Unlock()

	cachedValue := encodeGraph(cached.All())
	watchedValue := encodeGraph(watched.Stamp(h.Clock))
	return c.file.update("save the cache in", func(state, writes *bolt.Bucket) error {
		if err := removeAnswered(writes, h.LastSeq, keep); err != nil {
			return err
		}
		if err := h.store(state); err != nil {
			return err
		}
		if err := state.Put(cacheKey, cachedValue); err != nil {
			return err
		}
		return state.Put(watchedKey, watchedValue)
	})
}

// removeAnswered removes the writes up to lastSeq that are not in keep. A write beyond
// lastSeq was added after the save began.
func removeAnswered(writes *bolt.Bucket, lastSeq uint64, keep map[uint64]bool) error {
	// A bucket must not be changed during ForEach, so the keys are collected first.
	var answered [][]byte
	err := writes.ForEach(func(key, _ []byte) error {
		if seq := binary.BigEndian.Uint64(key); seq <= lastSeq && !keep[seq] {
			answered = append(answered, seqKey(seq))
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, key := range answered {
		if err := writes.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// savePeriodically saves every second, or less often if saving is slow, until ctx ends.
// It ignores errors, because the next write or Close will meet the same error and
// return it.
func (c *Client) savePeriodically(ctx context.Context) {
	interval := minSaveInterval
	for {
		if err := sleep(ctx, interval); err != nil {
			return
		}
		c.mu.Lock()
		unsaved := c.unsaved
		c.mu.Unlock()
		if !unsaved {
			continue
		}
		began := time.Now()
		_ = c.save()
		interval = max(minSaveInterval, saveIntervalFactor*time.Since(began))
	}
}

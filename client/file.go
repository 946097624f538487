package client

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A file keeps a client's queue and cache in a bbolt database. A write is added
// at once. It is removed only together with a cache that reflects it, so after a
// crash it is still shown, and sent again to no effect. A nil file keeps nothing.
type file struct {
	db *bolt.DB
}

const fileFormat = 1

var (
	// The state bucket holds a header and a graph, in its notation.
	stateBucket, headerKey, graphKey = []byte("winnow"), []byte("header"), []byte("graph")
	// The queue bucket holds MessagePack requests by their big-endian Seq.
	queueBucket = []byte("queue")
)

type header struct {
	Format  int                              `json:"format"`
	Client  string                           `json:"client"`
	LastSeq uint64                           `json:"lastSeq"`
	Settled uint64                           `json:"settled"`
	Clock   graph.Clock                      `json:"clock"`
	Token   wire.ResumeToken                 `json:"token"`
	Tokens  map[graph.Clock]wire.ResumeToken `json:"tokens"`
}

func seqKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// load opens the file of a client that has not started yet.
func (c *Client) load(path string) (err error) {
	defer func() {
		if damage := recover(); damage != nil { // which is how bbolt reports a bad page
			err = fmt.Errorf("it is damaged: %v", damage)
		}
		if err != nil {
			err = fmt.Errorf("cannot use %s as a client's file: %w", path, errors.Join(err, c.file.close()))
		}
	}()
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return errors.New("another client has it open")
	} else if err != nil {
		return err
	}
	c.file = &file{db}
	fresh := false
	err = db.View(func(tx *bolt.Tx) error {
		first, _ := tx.Cursor().First()
		if fresh = first == nil; fresh {
			return nil
		}
		return c.restore(tx)
	})
	if err != nil || !fresh {
		return err
	}
	return c.save()
}

func (c *Client) restore(tx *bolt.Tx) error {
	state, writes := tx.Bucket(stateBucket), tx.Bucket(queueBucket)
	var h header
	if state == nil || writes == nil || json.Unmarshal(state.Get(headerKey), &h) != nil {
		return errors.New("it belongs to another program")
	}
	if h.Format != fileFormat {
		return fmt.Errorf("it has format %d and this version of Winnow reads format %d; use a newer Winnow", h.Format, fileFormat)
	}
	q := &c.queue
	// Should the file be an old copy, its numbers have been used since.
	q.client, q.settled, q.lastSeq = h.Client, h.Settled, max(h.LastSeq, uint64(time.Now().UnixMicro()))
	// A cache that cannot be read can be fetched again, unlike the queue.
	if g, err := graph.Parse(string(state.Get(graphKey))); err == nil {
		c.clock, c.token, c.past.Bounded = h.Clock, h.Token, c.past.With(g)
		maps.Copy(c.past.tokens, h.Tokens)
	}
	return writes.ForEach(func(_, message []byte) error {
		requests, err := wire.MessagePack.DecodeRequests(message)
		if err != nil || len(requests) != 1 || requests[0].Err != nil {
			return errors.New("a write in its queue is damaged")
		}
		r := requests[0]
		q.lastSeq = max(q.lastSeq, r.Once.Seq)
		q.writes = append(q.writes, &Pending{seq: r.Once.Seq, write: r.Write, history: r.Resume, exposed: true, done: make(chan struct{})})
		return nil
	})
}

func (f *file) add(p *Pending) error {
	return f.update("add the write to", func(tx *bolt.Tx) error {
		return tx.Bucket(queueBucket).Put(seqKey(p.seq), wire.MessagePack.AppendRequests(nil, p.request(1, 0)))
	})
}

func (f *file) remove(p *Pending) error {
	return f.update("remove the write from", func(tx *bolt.Tx) error { return tx.Bucket(queueBucket).Delete(seqKey(p.seq)) })
}

func (f *file) update(action string, change func(*bolt.Tx) error) error {
	if f == nil {
		return nil
	}
	if err := f.db.Update(change); err != nil {
		return fmt.Errorf("cannot %s %s: %w", action, f.db.Path(), err)
	}
	return nil
}

func (f *file) close() error {
	if f == nil {
		return nil
	}
	return f.db.Close()
}

// save stores the cache, and drops the writes that have their answers.
func (c *Client) save() error {
	c.mu.Lock()
	q, all, watched := &c.queue, c.past.Bounded, c.results(func(w *watch) bool { return w.started && w.token == c.token || w.live })
	h := header{fileFormat, q.client, q.lastSeq, q.settled, c.clock, c.token, maps.Clone(c.past.tokens)}
	waiting := map[uint64]bool{}
	for _, p := range q.writes {
		waiting[p.seq] = true
	}
	c.unsaved = false
	c.mu.Unlock()

	g := all.All()
	g.Put(watched.Stamp(h.Clock))
	h.Tokens[h.Clock] = h.Token
	text := []byte(g.String())
	encoded, _ := json.Marshal(h) // numbers and strings cannot fail
	return c.file.update("save the cache in", func(tx *bolt.Tx) error {
		state, err := tx.CreateBucketIfNotExists(stateBucket)
		writes, queueErr := tx.CreateBucketIfNotExists(queueBucket)
		if err = errors.Join(err, queueErr); err != nil {
			return err
		}
		var answered [][]byte
		err = writes.ForEach(func(k, _ []byte) error {
			if seq := binary.BigEndian.Uint64(k); seq <= h.LastSeq && !waiting[seq] {
				answered = append(answered, seqKey(seq))
			}
			return nil
		})
		for _, k := range answered {
			err = errors.Join(err, writes.Delete(k))
		}
		return errors.Join(err, state.Put(headerKey, encoded), state.Put(graphKey, text))
	})
}

// keepSaving saves every second, or less often if that takes long, until ctx ends.
// A failure is left for the next write, or Close, to meet.
func (c *Client) keepSaving(ctx context.Context) {
	for interval := time.Second; ; {
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return
		}
		c.mu.Lock()
		unsaved := c.unsaved
		c.mu.Unlock()
		if began := time.Now(); unsaved {
			_ = c.save()
			interval = max(time.Second, 20*time.Since(began))
		}
	}
}

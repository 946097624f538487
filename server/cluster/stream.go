package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// A point is what the stream's log is between two entries.
type point struct {
	text.History
	// Base is the sequence of the entry that began the history, or zero before the first.
	Base uint64 `json:"base"`
	// Seed is the clock of the folder that the history is being copied from.
	Seed repo.Clock `json:"seed,omitempty"`
}

// unseeded reports whether the stream holds no log, or only a part of a folder's.
func (p point) unseeded() bool { return p.Base == 0 || p.Clock < p.Seed }

// An entry of the stream is whole commits, as tuples, in as many messages as it needs.
// One that lacks its last message counts for nothing. Each message has a label.
type label struct {
	Format int    `json:"format"`
	Writer string `json:"writer"`
	Before point  `json:"before"`
	After  point  `json:"after"`
	Part   int    `json:"part"`
	Parts  int    `json:"parts"`
}

const (
	labelHeader  = "Winnow"
	streamFormat = 1
	// headerRoom is left in each message, since headers count towards its size.
	headerRoom = 2 << 10
	// partBytes is the most that NATS advises for a message.
	partBytes = 1 << 20
	// publishTime outlasts the election of a stream's leader, which starts within 9 seconds.
	publishTime = 15 * time.Second
)

// outcome is the point after the message.
func (l label) outcome() point {
	if l.Part < l.Parts {
		return l.Before
	}
	return l.After
}

type message struct {
	label
	seq  uint64
	data []byte
}

// A stream is the log of a cluster.
type stream struct {
	js     jetstream.JetStream
	stored jetstream.Stream
	name   string
	writer string
}

func (s *stream) subject() string { return "winnow." + s.name + ".log" }

// echo is where NATS repeats each message that it has stored. Unlike a consumer, that
// has no state to lose when a server fails, and what is missed is fetched by its sequence.
func (s *stream) echo() string { return "winnow." + s.name + ".echo" }

// open finds the stream and the bucket of the lease, and makes whichever is missing.
func (s *stream) open(ctx context.Context) (bucket jetstream.KeyValue, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	replicas := 1
	if s.js.Conn().ConnectedClusterName() != "" {
		replicas = 3
	}
	stored, err := s.js.Stream(ctx, s.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stored, err = s.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: s.name, Description: "Winnow's log", Subjects: []string{s.subject()}, Replicas: replicas,
			Discard: jetstream.DiscardNew, DenyDelete: true, DenyPurge: true,
			RePublish: &jetstream.RePublish{Source: s.subject(), Destination: s.echo()},
		})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the JetStream stream %s: %w", s.name, err)
	}
	c := stored.CachedInfo().Config
	if c.Storage != jetstream.FileStorage || c.Retention != jetstream.LimitsPolicy || c.MaxAge != 0 || c.MaxMsgsPerSubject > 0 || c.PersistMode == jetstream.AsyncPersistMode ||
		(c.MaxMsgs > 0 || c.MaxBytes > 0) && c.Discard != jetstream.DiscardNew || !slices.Equal(c.Subjects, []string{s.subject()}) || stored.CachedInfo().State.FirstSeq > 1 {
		return nil, fmt.Errorf("%w: the stream %s must have the one subject %s, and keep all its messages in files for good; choose another name", errHopeless, s.name, s.subject())
	}
	s.stored = stored
	bucket, err = s.js.KeyValue(ctx, s.name+"_lease")
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		bucket, err = s.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: s.name + "_lease", Replicas: c.Replicas})
	}
	return bucket, err
}

func parseMessage(seq uint64, header nats.Header, data []byte) (message, error) {
	m := message{seq: seq, data: data}
	if err := json.Unmarshal([]byte(header.Get(labelHeader)), &m.label); err != nil || m.Format != streamFormat {
		return m, fmt.Errorf("%w: message %d of the stream is not of Winnow's format %d; it is another program's, or needs a newer Winnow", errHopeless, seq, streamFormat)
	}
	return m, nil
}

func parseEcho(echo *nats.Msg) (message, error) {
	seq, _ := strconv.ParseUint(echo.Header.Get(jetstream.SequenceHeader), 10, 64) // zero is ignored
	return parseMessage(seq, echo.Header, echo.Data)
}

// get returns a message, or the last for zero. The sequence is zero if there is none.
func (s *stream) get(ctx context.Context, seq uint64) (message, error) {
	var raw *jetstream.RawStreamMsg
	err := persist(ctx, func(ctx context.Context) (err error) {
		if seq == 0 {
			raw, err = s.stored.GetLastMsgForSubject(ctx, s.subject())
		} else {
			raw, err = s.stored.GetMsg(ctx, seq)
		}
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		}
		return err
	})
	if err != nil || raw == nil {
		return message{}, err
	}
	return parseMessage(raw.Sequence, raw.Header, raw.Data)
}

// persist repeats a request, with more time for each attempt, through an election.
func persist(ctx context.Context, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, publishTime)
	defer cancel()
	for timeout := natsTimeout; ; timeout = min(timeout*5/4, 2*time.Second) {
		attempt, cancel := context.WithTimeout(ctx, timeout)
		err := request(attempt)
		cancel()
		if err == nil || errors.Is(err, errFenced) || errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, errFull) || !pause(ctx, 50*time.Millisecond) {
			return err
		}
	}
}

var (
	errFenced = errors.New("another member has written to the stream")
	errFull   = errors.New("JetStream refuses the write")
)

// append adds an entry right after a message, or fails. It returns the last sequence.
func (s *stream) append(ctx context.Context, last uint64, before, after point, tuples []byte) (uint64, error) {
	size := min(int(s.js.Conn().MaxPayload()), partBytes)
	if most := int(s.stored.CachedInfo().Config.MaxMsgSize); most > 0 {
		size = min(size, most)
	}
	size = max(size-headerRoom, 1)
	l := label{Format: streamFormat, Writer: s.writer, Before: before, After: after, Parts: max(1, (len(tuples)+size-1)/size)}
	for l.Part = 1; l.Part <= l.Parts; l.Part, last = l.Part+1, last+1 {
		if err := s.publish(ctx, last, l, tuples[(l.Part-1)*size:min(l.Part*size, len(tuples))]); err != nil {
			return 0, err
		}
	}
	return last, nil
}

// publish stores a message right after another. An attempt without an answer may have
// done so, or may yet, and the expected sequence lets only one of them succeed. So the
// stream's window for duplicates, which a long pause would outlast, plays no part.
func (s *stream) publish(ctx context.Context, last uint64, l label, data []byte) error {
	encoded, _ := json.Marshal(l) // numbers and a string cannot fail
	return persist(ctx, func(ctx context.Context) error {
		m := &nats.Msg{Subject: s.subject(), Header: nats.Header{labelHeader: {string(encoded)}}, Data: data}
		_, err := s.js.PublishMsg(ctx, m, jetstream.WithExpectLastSequence(last), jetstream.WithRetryAttempts(0))
		refusal, answered := errors.AsType[*jetstream.APIError](err)
		if !answered {
			return err
		}
		next, lookErr := s.stored.GetMsg(ctx, last+1)
		switch {
		case lookErr == nil && next.Header.Get(labelHeader) == string(encoded):
			return nil
		case lookErr == nil:
			return errFenced
		case slices.Contains(lacksRoom, refusal.ErrorCode):
			return fmt.Errorf("%w: %w", errFull, err)
		}
		return err
	})
}

// lacksRoom are JetStream's codes for a limit of the account, the server and the stream.
var lacksRoom = []jetstream.ErrorCode{10002, 10023, 10077}

// find returns where to read on from a clock of the history that a point is in: the
// sequence before the last entry that starts at or before the clock.
func (s *stream) find(ctx context.Context, end message, clock repo.Clock) (uint64, error) {
	base := end.outcome().Base
	low, high, first := base, end.seq, base
	// Starts never fall within a history, even those of entries that were not finished.
	for low <= high {
		middle := low + (high-low)/2
		m, err := s.get(ctx, middle)
		if err != nil || m.seq == 0 {
			return 0, cmp.Or(err, fmt.Errorf("the stream lacks its message %d", middle))
		}
		if m.Before.Base != base || m.Before.Clock <= clock {
			low, first = middle+1, middle+1-uint64(m.Part)
		} else {
			high = middle - 1
		}
	}
	return first - 1, nil
}

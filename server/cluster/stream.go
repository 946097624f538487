package cluster

// # Fencing by the stream's sequence
//
// JetStream numbers a stream's messages from 1. A publisher can name the sequence that it expects
// to be the last, and JetStream stores the message only if that is so. Every message of Winnow's
// names the last sequence that its member has read or written. This gives the invariant:
//
//	A message is stored only if its writer has seen every message before it.
//
// The stream is therefore one log, whatever the members believe about the lease. A new writer
// begins with an empty entry, the fence. The former writer's next message still expects the
// sequence before the fence, so JetStream refuses it, however long that writer was paused. If the
// former writer's message arrives first, JetStream refuses the fence instead, and the new writer
// reads that message and tries again. Either loser gets errFenced and rejoins as a follower.
//
// A writer publishes a group of commits before it writes its own disk, and acknowledges them
// after both. So no client sees a commit that the stream has not stored. A writer that is fenced
// in the middle of an entry leaves parts without a last one, which readers ignore.
//
// A publish that gets no answer may have been stored, or may be stored later. The writer repeats
// it with the same expected sequence, so at most one attempt succeeds. A refusal is then
// ambiguous, since the message in the way may be the writer's own earlier attempt. The writer
// reads that message and compares the headers, which include its random id. JetStream's window
// for duplicates is not used, because a long pause would outlast it.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/winnow-sync/winnow/server/repo"
)

const (
	// maxMessageBytes is the largest size that NATS advises for a message.
	maxMessageBytes = 1 << 20
	// headerBytes is reserved in each message, since headers count towards its size.
	headerBytes = 2 << 10
	// natsTimeout limits one request. It is short since NATS drops requests while it elects a leader.
	natsTimeout = 500 * time.Millisecond
	// electionTimeout outlasts the election of a stream's leader, which starts within 9 seconds.
	electionTimeout = 15 * time.Second
)

var (
	errFenced     = errors.New("another member has written to the stream")
	errStreamFull = errors.New("JetStream refuses the write")
)

// streamFullCodes are JetStream's error codes for a limit of the account, the server and the stream.
var streamFullCodes = []jetstream.ErrorCode{10002, 10023, 10077}

// A stream is the log of a cluster.
type stream struct {
	js       jetstream.JetStream
	handle   jetstream.Stream // set by open
	name     string
	writerID string // identifies this run of the member in its messages
}

func (s *stream) subject() string { return "winnow." + s.name + ".log" }

// echoSubject is where NATS republishes each message that it has stored. Unlike a consumer, a
// plain subscription has no state to lose when a NATS server fails. A member that misses an echo
// fetches the message by its sequence.
func (s *stream) echoSubject() string { return "winnow." + s.name + ".echo" }

// open finds the stream and the lease's bucket, and creates whichever is missing.
func (s *stream) open(ctx context.Context) (jetstream.KeyValue, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	handle, err := s.js.Stream(ctx, s.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		handle, err = s.js.CreateStream(ctx, s.defaultConfig())
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the JetStream stream %s: %w", s.name, err)
	}
	info := handle.CachedInfo()
	if mayLoseMessages(info) || !slices.Equal(info.Config.Subjects, []string{s.subject()}) {
		return nil, fmt.Errorf("%w: the stream %s must have the one subject %s, and keep all its messages in files for good; choose another name", errCannotJoin, s.name, s.subject())
	}
	s.handle = handle

	bucketName := s.name + "_lease"
	bucket, err := s.js.KeyValue(ctx, bucketName)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return s.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucketName, Replicas: info.Config.Replicas})
	}
	return bucket, err
}

func (s *stream) defaultConfig() jetstream.StreamConfig {
	replicas := 1
	if s.js.Conn().ConnectedClusterName() != "" {
		replicas = 3
	}
	return jetstream.StreamConfig{
		Name:        s.name,
		Description: "Winnow's log",
		Subjects:    []string{s.subject()},
		Replicas:    replicas,
		Discard:     jetstream.DiscardNew,
		DenyDelete:  true,
		DenyPurge:   true,
		RePublish:   &jetstream.RePublish{Source: s.subject(), Destination: s.echoSubject()},
	}
}

// mayLoseMessages reports whether a stream can drop a message that it has acknowledged, or
// already has.
func mayLoseMessages(info *jetstream.StreamInfo) bool {
	c := info.Config
	volatile := c.Storage != jetstream.FileStorage || c.PersistMode == jetstream.AsyncPersistMode
	expires := c.Retention != jetstream.LimitsPolicy || c.MaxAge != 0 || c.MaxMsgsPerSubject > 0
	evicts := (c.MaxMsgs > 0 || c.MaxBytes > 0) && c.Discard != jetstream.DiscardNew
	truncated := info.State.FirstSeq > 1
	return volatile || expires || evicts || truncated
}

// lastMessage returns the stream's last message, or the zero message if the stream is empty.
func (s *stream) lastMessage(ctx context.Context) (message, error) { return s.message(ctx, 0) }

// message returns the message with a sequence, or the zero message if there is none. The sequence
// zero stands for the last message.
func (s *stream) message(ctx context.Context, seq uint64) (message, error) {
	var raw *jetstream.RawStreamMsg
	err := retryThroughElection(ctx, func(ctx context.Context) (err error) {
		if seq == 0 {
			raw, err = s.handle.GetLastMsgForSubject(ctx, s.subject())
		} else {
			raw, err = s.handle.GetMsg(ctx, seq)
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

// retryThroughElection repeats a request until it succeeds, fails permanently, or has been tried
// for electionTimeout. Each attempt gets more time than the one before, up to 2 seconds.
func retryThroughElection(ctx context.Context, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, electionTimeout)
	defer cancel()
	for timeout := natsTimeout; ; timeout = min(timeout*5/4, 2*time.Second) {
		attemptCtx, cancelAttempt := context.WithTimeout(ctx, timeout)
		err := request(attemptCtx)
		cancelAttempt()
		if err == nil || isPermanent(err) {
			return err
		}
		if !sleep(ctx, 50*time.Millisecond) {
			return err
		}
	}
}

func isPermanent(err error) bool {
	return errors.Is(err, errFenced) || errors.Is(err, errStreamFull) || errors.Is(err, jetstream.ErrStreamNotFound)
}

// appendEntry stores an entry directly after the message lastSeq, or fails. It returns the
// sequence of the entry's last message.
func (s *stream) appendEntry(ctx context.Context, lastSeq uint64, before, after logPosition, tuples []byte) (uint64, error) {
	size := s.partBytes()
	header := messageHeader{
		Format: streamFormat,
		Writer: s.writerID,
		Before: before,
		After:  after,
		Parts:  max(1, (len(tuples)+size-1)/size),
	}
	for i := range header.Parts {
		header.Part = i + 1
		data := tuples[i*size : min((i+1)*size, len(tuples))]
		if err := s.publish(ctx, lastSeq, header, data); err != nil {
			return 0, err
		}
		lastSeq++
	}
	return lastSeq, nil
}

// partBytes returns how much of an entry fits in one message.
func (s *stream) partBytes() int {
	size := min(int(s.js.Conn().MaxPayload()), maxMessageBytes)
	if limit := int(s.handle.CachedInfo().Config.MaxMsgSize); limit > 0 {
		size = min(size, limit)
	}
	return max(size-headerBytes, 1)
}

// publish stores a message directly after the message lastSeq, at most once. It returns errFenced
// if another member's message has that place.
func (s *stream) publish(ctx context.Context, lastSeq uint64, header messageHeader, data []byte) error {
	encoded, _ := json.Marshal(header) // Numbers and strings always have a JSON form.
	return retryThroughElection(ctx, func(ctx context.Context) error {
		m := &nats.Msg{Subject: s.subject(), Header: nats.Header{natsHeaderKey: {string(encoded)}}, Data: data}
		_, err := s.js.PublishMsg(ctx, m, jetstream.WithExpectLastSequence(lastSeq), jetstream.WithRetryAttempts(0))
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		if !refused {
			return err
		}
		stored, getErr := s.handle.GetMsg(ctx, lastSeq+1)
		switch {
		case getErr == nil && stored.Header.Get(natsHeaderKey) == string(encoded):
			return nil // An earlier attempt has succeeded.
		case getErr == nil:
			return errFenced
		case slices.Contains(streamFullCodes, refusal.ErrorCode):
			return fmt.Errorf("%w: %w", errStreamFull, err)
		}
		return err
	})
}

// seek finds where a copy that has reached a clock resumes reading. Within the history that the
// message last belongs to, it finds the last entry that starts at or before the clock, and returns
// the sequence before that entry's first message.
func (s *stream) seek(ctx context.Context, last message, clock repo.Clock) (uint64, error) {
	base := last.position().Base
	entrySeq := base
	// A binary search works because the entries' starting clocks never decrease within a history.
	// That holds for unfinished entries too.
	low, high := base, last.seq
	for low <= high {
		middle := low + (high-low)/2
		m, err := s.message(ctx, middle)
		if err != nil {
			return 0, err
		}
		if m.seq == 0 {
			return 0, fmt.Errorf("the stream lacks its message %d", middle)
		}
		if m.Before.Base != base || m.Before.Clock <= clock {
			entrySeq = middle + 1 - uint64(m.Part)
			low = middle + 1
		} else {
			high = middle - 1
		}
	}
	return entrySeq - 1, nil
}

package cluster

import (
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

const (
	// natsHeaderKey names the NATS header that holds a messageHeader as JSON.
	natsHeaderKey = "Winnow"
	streamFormat  = 1
)

// A logPosition is the state of the stream's log between two entries.
type logPosition struct {
	text.History
	// Base is the sequence of the entry that began the history, or zero before the first history.
	// A stream holds several histories if a restore has replaced the log.
	Base uint64 `json:"base"`
	// Seed is the clock of the data folder that the history is being copied from.
	Seed repo.Clock `json:"seed,omitempty"`
}

// unseeded reports whether the stream holds no log, or only a part of a data folder's log.
func (p logPosition) unseeded() bool { return p.Base == 0 || p.Clock < p.Seed }

// A message is one part of an entry. An entry holds whole commits as tuples, in as many messages
// as it needs. Readers ignore an entry that lacks its last message.
type message struct {
	messageHeader
	seq  uint64
	data []byte
}

type messageHeader struct {
	Format int    `json:"format"`
	Writer string `json:"writer"`
	// Before and After are the log's positions around the whole entry.
	Before logPosition `json:"before"`
	After  logPosition `json:"after"`
	// Part counts from 1 to Parts.
	Part  int `json:"part"`
	Parts int `json:"parts"`
}

// position returns the log's position after the message. Only an entry's last message moves it.
func (h messageHeader) position() logPosition {
	if h.Part < h.Parts {
		return h.Before
	}
	return h.After
}

// beginsHistory reports whether the message's entry is the first of a history.
func (h messageHeader) beginsHistory() bool { return h.Before.Base != h.After.Base }

func parseMessage(seq uint64, header nats.Header, data []byte) (message, error) {
	m := message{seq: seq, data: data}
	err := json.Unmarshal([]byte(header.Get(natsHeaderKey)), &m.messageHeader)
	if err != nil || m.Format != streamFormat {
		return m, fmt.Errorf("%w: message %d of the stream is not of Winnow's format %d; it is another program's, or needs a newer Winnow", errCannotJoin, seq, streamFormat)
	}
	return m, nil
}

func parseEcho(echo *nats.Msg) (message, error) {
	// An echo without a valid sequence gets zero, and the member ignores it.
	seq, _ := strconv.ParseUint(echo.Header.Get(jetstream.SequenceHeader), 10, 64)
	return parseMessage(seq, echo.Header, echo.Data)
}

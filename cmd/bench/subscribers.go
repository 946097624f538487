package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/gorilla/websocket"
	"golang.org/x/sync/errgroup"
)

// Every peer is measured with the same client code, which searches messages for payloads
// without decoding them. The speed of a peer's own client library therefore does not count.

const (
	payloadBytes  = 100
	payloadMark   = "<payload "
	payloadDigits = 8
)

// payloads are the values that a workload sends. Each starts with payloadMark and its index.
type payloads [][]byte

func newPayloads(n int) payloads {
	all := make(payloads, n)
	random := rand.New(rand.NewPCG(1, 1))
	for i := range all {
		all[i] = fmt.Appendf(nil, "%s%0*d", payloadMark, payloadDigits, i)
		for len(all[i]) < payloadBytes {
			all[i] = append(all[i], byte('a'+random.IntN(26)))
		}
	}
	return all
}

// scan calls found with the index of each payload in a message.
func (all payloads) scan(message []byte, found func(int) error) error {
	for {
		at := bytes.Index(message, []byte(payloadMark))
		if at < 0 {
			return nil
		}
		payload := message[at:min(len(message), at+payloadBytes)]
		i := 0
		for _, digit := range payload[len(payloadMark):min(len(payload), len(payloadMark)+payloadDigits)] {
			i = 10*i + int(digit-'0')
		}
		if i >= len(all) || !bytes.Equal(payload, all[i]) {
			return fmt.Errorf("a client got %q, which nobody sent", payload)
		}
		if err := found(i); err != nil {
			return err
		}
		message = message[at+payloadBytes:]
	}
}

// An expectation is the payloads that one client has yet to receive, in order: first,
// first+step, and so on up to last.
type expectation struct {
	first, last, step int
	// merged allows the client to miss a payload that a later one has replaced.
	merged bool
}

// accept records the arrival of payload i, or returns an error if it was not expected.
func (e *expectation) accept(i int) error {
	isLater := i > e.first && i <= e.last && (i-e.first)%e.step == 0
	expected := i == e.first || e.merged && isLater
	if !expected {
		return fmt.Errorf("a client got payload %d when %d was due", i, e.first)
	}
	e.first = i + e.step
	return nil
}

// subscribers is a group of clients that check the payloads they receive.
type subscribers struct {
	payloads payloads
	// arrived, if not nil, is called from the client's own goroutine. A payload that the
	// server merged away counts as arriving with the one that replaced it.
	arrived func(client, payload int)
	// received, if not nil, is called in the same way with each message, which it must not keep.
	received   func(client int, message []byte)
	deliveries atomic.Int64
	errgroup.Group
}

// connect subscribes n clients. Wait returns once each has received all that it expects.
func (s *subscribers) connect(p *process, n int, assign func(client int) (topic string, _ expectation)) error {
	for client := range n {
		topic, want := assign(client)
		conn, err := p.subscribe(topic)
		if err != nil {
			return err
		}
		s.Go(func() error { return s.listen(conn, client, want) })
	}
	return nil
}

func (s *subscribers) listen(conn *websocket.Conn, client int, want expectation) error {
	var message bytes.Buffer
	var deliveries int64
	defer func() { s.deliveries.Add(deliveries) }()
	found := func(i int) error {
		for covered := want.first; covered <= i && s.arrived != nil; covered += want.step {
			s.arrived(client, covered)
		}
		deliveries++
		return want.accept(i)
	}
	for want.first <= want.last {
		if err := readMessage(conn, &message); err != nil {
			return fmt.Errorf("waiting for payload %d: %w", want.first, err)
		}
		if s.received != nil {
			s.received(client, message.Bytes())
		}
		if err := s.payloads.scan(message.Bytes(), found); err != nil {
			return fmt.Errorf("waiting for payload %d: %w", want.first, err)
		}
	}
	return nil
}

// readMessage replaces the content of message with the next message, and answers it if
// it is a ping from centrifuge.
func readMessage(conn *websocket.Conn, message *bytes.Buffer) error {
	_, r, err := conn.NextReader()
	if err != nil {
		return err
	}
	message.Reset()
	if _, err := message.ReadFrom(r); err != nil {
		return err
	}
	if bytes.Equal(message.Bytes(), centrifugePing) {
		return conn.WriteMessage(websocket.BinaryMessage, message.Bytes())
	}
	return nil
}

package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/gorilla/websocket"
	"golang.org/x/sync/errgroup"
)

// The clients of every peer are the same code, which looks for payloads in messages
// without decoding those. So no server pays for the speed of its client library.

const (
	payloadBytes  = 100
	payloadMark   = "<payload "
	payloadDigits = 8
)

// payloads each start with the mark and their index.
type payloads [][]byte

func newPayloads(n int) payloads {
	all, random := make(payloads, n), rand.New(rand.NewPCG(1, 1))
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
		i, payload := 0, message[at:min(len(message), at+payloadBytes)]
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

// A due is what one client has to get: in order, the payloads from first to last in steps.
type due struct {
	first, last, step int
	// merged allows it to miss those that a later one has replaced.
	merged bool
}

func (d *due) accept(i int) error {
	if i != d.first && (!d.merged || i < d.first || i > d.last || (i-d.first)%d.step != 0) {
		return fmt.Errorf("a client got payload %d when %d was due", i, d.first)
	}
	d.first = i + d.step
	return nil
}

// An audience is subscribers that check what they get.
type audience struct {
	payloads payloads
	// arrived, unless nil, is called by each client's own goroutine. A payload that was
	// merged away arrives with the one that has replaced it.
	arrived    func(client, payload int)
	deliveries atomic.Int64
	errgroup.Group
}

// seat subscribes n clients. Wait returns once all have had their due.
func (a *audience) seat(p *process, n int, ticket func(client int) (topic string, _ due)) error {
	for client := range n {
		topic, d := ticket(client)
		conn, err := p.subscribe(topic)
		if err != nil {
			return err
		}
		a.Go(func() error { return a.listen(conn, client, d) })
	}
	return nil
}

func (a *audience) listen(conn *websocket.Conn, client int, d due) error {
	var message bytes.Buffer
	var deliveries int64
	defer func() { a.deliveries.Add(deliveries) }()
	found := func(i int) error {
		for covered := d.first; covered <= i && a.arrived != nil; covered += d.step {
			a.arrived(client, covered)
		}
		deliveries++
		return d.accept(i)
	}
	for d.first <= d.last {
		_, r, err := conn.NextReader()
		message.Reset()
		if err == nil {
			_, err = message.ReadFrom(r)
		}
		if err == nil && bytes.Equal(message.Bytes(), centrifugePing) {
			err = conn.WriteMessage(websocket.BinaryMessage, message.Bytes())
		}
		if err == nil {
			err = a.payloads.scan(message.Bytes(), found)
		}
		if err != nil {
			return fmt.Errorf("waiting for payload %d: %w", d.first, err)
		}
	}
	return nil
}

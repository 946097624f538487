package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

var roomNames = append([]string{membersName, adminsName}, centrifugeNames...)

// room has the members of a room watch its last messages, beside as many admins, to whom no
// rule applies. Centrifuge sends the bare messages, and checks no rights.
func room(ctx context.Context, b *bench) ([]figure, error) {
	members := b.size(1000)
	paced, err := b.compare(ctx, roomNames, chat{members, newPayloads(b.size(200))}.measureSteady)
	if err != nil {
		return nil, err
	}
	// Even a shrunk burst has more messages than the window.
	burstChat := chat{members, newPayloads(max(2*roomWindow, b.size(1000)))}
	flooded, err := b.compare(ctx, roomNames, burstChat.measureBurst)
	if err != nil {
		return nil, err
	}
	membership, err := b.scale(ctx, scaling{
		server: membersName, label: "membership", what: "adding or removing a member while %s watch", noun: "change of members",
		small: b.size(10), large: members, steps: b.size(1000), maxRatio: 1.5,
		prepare: chat{members: members}.prepareMembership,
	})
	if err != nil {
		return nil, err
	}
	return append([]figure{
		paced.figure(fmt.Sprintf("server CPU a delivery, %s members, 50 messages/s, µs", count(members)), deliveryCPU, baseline{name: adminsName, maxRatio: 1.5}, baseline{name: centrifugeName, maxRatio: 1}),
		paced.figure("message to member, p50, ms", medianLatency),
		paced.figure("resident memory a member's connection, KB", connectionMemory, baseline{name: adminsName, maxRatio: 2}),
		flooded.figure(fmt.Sprintf("deliveries/s, %s messages to %s members", count(len(burstChat.payloads)), count(members)), deliveryRate, baseline{name: flooded.highest(deliveryRate, centrifugeNames), minRatio: 2}),
		flooded.figure("messages of that burst that were delivered, %", deliveredShare),
	}, membership...), nil
}

// connectionMemory is the value, in KB, that measureSteady adds to those of sendSteadily.
const connectionMemory = steadyValues

func (c chat) measureSteady(p *process) ([]float64, error) {
	f, err := c.newFeed(p)
	if err != nil {
		return nil, err
	}
	if err := p.command("collect"); err != nil {
		return nil, err
	}
	before := p.Resident
	values, err := f.sendSteadily("room", f.subscribe)
	if err != nil {
		return nil, err
	}
	if err := p.command("collect"); err != nil {
		return nil, err
	}
	return append(values, (p.Resident-before)/float64(c.members)/1000), f.checkResults()
}

func (c chat) measureBurst(p *process) ([]float64, error) {
	f, err := c.newFeed(p)
	if err != nil {
		return nil, err
	}
	values, err := f.sendBurst("room-burst", f.subscribe)
	if err != nil {
		return nil, err
	}
	return values, f.checkResults()
}

// A roomFeed is the feed of a chat. While they are timed, Winnow's clients only search their
// frames for payloads, as centrifuge's do. They keep the frames, and decode them afterwards.
type roomFeed struct {
	*feed
	chat     chat
	backend  *websocket.Conn // nil for centrifuge
	watchers []*watcher
	frames   [][][]byte // by watcher
}

func (c chat) newFeed(p *process) (f *roomFeed, err error) {
	f = &roomFeed{feed: newFeed(p, c.members, c.payloads), chat: c}
	if !slices.Contains(centrifugeNames, p.name) {
		f.backend, err = c.load(p)
	}
	return f, err
}

func (f *roomFeed) subscribe() error {
	if f.backend == nil {
		return f.subscribeToTopic(rowKey, false)
	}
	go discard(f.backend)
	f.publish = func(i int) error { return send(f.backend, f.chat.post(i)) }
	f.frames = make([][][]byte, f.clients)
	f.received = func(client int, frame []byte) { f.frames[client] = append(f.frames[client], bytes.Clone(frame)) }
	first := f.chat.resultAfter(0)
	for client := range f.clients {
		a := member(client)
		a.admin = f.server.name == adminsName
		w, err := watchRoom(f.server, a, first)
		if err != nil {
			return err
		}
		f.watchers = append(f.watchers, w)
		// A client that falls behind misses the messages that have left the window by then.
		f.Go(func() error {
			return f.listen(w.conn, client, expectation{last: len(f.payloads) - 1, step: 1, merged: true})
		})
	}
	return nil
}

// checkResults checks that each watcher's frames lead to the last messages and their authors.
func (f *roomFeed) checkResults() error {
	for client, w := range f.watchers {
		for _, message := range f.frames[client] {
			frame, err := decodeFrame(message)
			if err != nil {
				return err
			}
			if err := w.apply(frame); err != nil {
				return err
			}
		}
		if err := w.check(f.chat.resultAfter(len(f.payloads))); err != nil {
			return err
		}
	}
	return nil
}

// prepareMembership returns a step that adds a guest to the room or removes the guest, in
// turn. The step ends when the guest's watch has gained or lost the messages.
func (c chat) prepareMembership(p *process, watching int) (step func() error, _ error) {
	conn, err := c.load(p)
	if err != nil {
		return nil, err
	}
	messages := c.resultAfter(0)
	var lost atomic.Bool
	for i := range watching {
		w, err := watchRoom(p, member(i), messages)
		if err != nil {
			return nil, err
		}
		keepOpen(w.conn, &lost)
	}
	guest := account{id: member(watching/2).id + "x"}
	w, err := watchRoom(p, guest, hiddenRoom)
	if err != nil {
		return nil, err
	}
	isMember := false
	return func() error {
		if lost.Load() {
			return errors.New("a member has lost its connection")
		}
		isMember = !isMember
		change, want := graph.Delete(), hiddenRoom
		if isMember {
			change, want = graph.Set(graph.Bool(true)), messages
		}
		if _, _, err := exchange(conn, wire.Request{Op: wire.OpWrite, ID: 1, Write: change.At("rooms", roomKey, "members", guest.id)}); err != nil {
			return err
		}
		if err := w.applyNext(); err != nil {
			return err
		}
		return w.check(want)
	}, nil
}

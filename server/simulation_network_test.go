package server_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the simulation's network, on which nothing moves by itself.

// A packet is what one write sent or, from the server, one WebSocket frame. That
// without bytes is the sender's hanging up.
type packet struct {
	bytes   []byte
	message []byte // the payload, if it is one of the protocol's frames
	// history is the server's when it sent the packet.
	history timeline
}

// A lane is one direction of a connection.
type lane struct {
	mu      sync.Mutex
	changed sync.Cond
	// split takes the first packet off what has been written, if that is whole.
	split   func([]byte) packet
	written []byte
	transit []*packet
	arrived []byte
	// The writer has hung up; the reader has been told; the reader has gone.
	finished, ended, deserted bool
	// window is how many packets in transit make the writer wait.
	window int
}

func newLane(window int, split func([]byte) packet) *lane {
	l := &lane{window: window, split: split}
	l.changed.L = &l.mu
	return l
}

func (l *lane) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.changed.Broadcast()
}

// next returns the size of the next packet, if there is one.
func (l *lane) next() (size int, ok bool) {
	l.update(func() {
		ok = len(l.transit) > 0
		if ok {
			size = len(l.transit[0].bytes)
		}
	})
	return size, ok
}

// deliver passes on at most some bytes of the next packet, and returns that if a
// reader now has all of it.
func (l *lane) deliver(most int) (whole *packet) {
	l.update(func() {
		if len(l.transit) == 0 {
			return
		}
		p := l.transit[0]
		n := min(most, len(p.bytes))
		l.ended = l.ended || len(p.bytes) == 0
		l.arrived = append(l.arrived, p.bytes[:n]...)
		p.bytes = p.bytes[n:]
		if len(p.bytes) == 0 {
			l.transit = l.transit[1:]
			if !l.deserted {
				whole = p
			}
		}
	})
	return whole
}

// cut loses what is in transit, and tells both ends.
func (l *lane) cut() {
	l.update(func() {
		l.transit = nil
		l.finished = true
		l.ended = true
	})
}

func asWritten(b []byte) packet { return packet{bytes: b} }

// byFrame splits an HTTP response and the WebSocket frames that follow it.
func byFrame(b []byte) packet {
	if len(b) < 2 {
		return packet{}
	}
	if b[0] < 0x80 { // every frame here is final
		return packet{bytes: b}
	}
	start, size := 2, int(b[1])
	if size == 126 {
		start, size = 4, int(binary.BigEndian.Uint16(b[2:]))
	}
	if len(b) < start+size {
		return packet{}
	}
	p := packet{bytes: b[:start+size]}
	if isControl := b[0]&8 != 0; !isControl {
		p.message = p.bytes[start:]
	}
	return p
}

// An endpoint is one end of a connection.
type endpoint struct {
	in, out *lane
	// Each is guarded by the lock of its lane.
	readBy, writeBy time.Time
}

func passed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }

func (l *lane) wait(deadline time.Time) {
	if !deadline.IsZero() {
		defer time.AfterFunc(time.Until(deadline), func() { l.update(func() {}) }).Stop()
	}
	l.changed.Wait()
}

func (e *endpoint) Read(b []byte) (int, error) {
	l := e.in
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; !l.deserted; l.wait(e.readBy) {
		switch {
		case len(l.arrived) > 0:
			n := copy(b, l.arrived)
			l.arrived = l.arrived[n:]
			return n, nil
		case l.ended:
			return 0, io.EOF
		case passed(e.readBy):
			return 0, os.ErrDeadlineExceeded
		}
	}
	return 0, net.ErrClosed
}

// Write waits after it has taken the bytes, so that a frame is in transit from the
// moment that it is made, and is matched with the history of that moment.
func (e *endpoint) Write(b []byte) (int, error) {
	l := e.out
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finished {
		return 0, net.ErrClosed
	}
	l.written = append(l.written, b...)
	waits := false // a ping does not, since a frame would wait behind it unseen
	for p := l.split(l.written); len(p.bytes) > 0; p = l.split(l.written) {
		waits = p.message != nil
		l.transit = append(l.transit, &p)
		l.written = bytes.Clone(l.written[len(p.bytes):])
	}
	for ; waits && len(l.transit) >= l.window && !l.finished; l.wait(e.writeBy) {
		if passed(e.writeBy) {
			return len(b), os.ErrDeadlineExceeded
		}
	}
	return len(b), nil
}

func (e *endpoint) Close() error {
	e.in.update(func() { e.in.deserted = true })
	e.out.update(func() {
		if !e.out.finished {
			e.out.finished = true
			e.out.transit = append(e.out.transit, new(packet))
		}
	})
	return nil
}

func (e *endpoint) SetReadDeadline(t time.Time) error {
	e.in.update(func() { e.readBy = t })
	return nil
}

func (e *endpoint) SetWriteDeadline(t time.Time) error {
	e.out.update(func() { e.writeBy = t })
	return nil
}

func (e *endpoint) SetDeadline(t time.Time) error {
	_ = e.SetReadDeadline(t)
	return e.SetWriteDeadline(t)
}

func (*endpoint) LocalAddr() net.Addr  { return new(net.TCPAddr) }
func (*endpoint) RemoteAddr() net.Addr { return new(net.TCPAddr) }

// A circuit is a connection between a client and the server.
type circuit struct {
	up, down *lane
	codec    wire.Codec
}

// A simulatedListener is the listener of one run of the server.
type simulatedListener struct {
	calls  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (s *simulatedListener) Accept() (net.Conn, error) {
	select {
	case conn := <-s.calls:
		return conn, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *simulatedListener) Close() error {
	s.once.Do(func() { close(s.closed) })
	return nil
}

func (*simulatedListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv6loopback} }

package text

import (
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// activity holds what status (conn) reports about a connection.
type activity struct {
	number  uint64
	peer    string
	began   time.Time
	feeding atomic.Bool
	levels  atomic.Pointer[[]string]

	mu                sync.Mutex
	verb, command     string
	lastActive        time.Time
	bytesIn, bytesOut int
	requests, replies int
	worked            time.Duration
}

func (a *activity) noteRequest(r *request) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.verb = r.verb
	a.command = r.excerpt()
	a.lastActive = r.received
	if r.size > 1<<16 {
		a.command = strings.Clone(a.command) // A substring would keep the whole request in memory.
	}
	a.bytesIn += r.size
	a.requests++
}

func (a *activity) noteReply(worked time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.worked += worked
	a.replies++
}

// A countingWriter adds the bytes that it writes to a connection's activity.
type countingWriter struct {
	io.Writer
	activity *activity
}

func (w countingWriter) Write(b []byte) (int, error) {
	n, err := w.Writer.Write(b)
	w.activity.mu.Lock()
	defer w.activity.mu.Unlock()
	w.activity.bytesOut += n
	return n, err
}

// report adds the connection's tuple to a reply. The reply must have no Spill, which
// could block while the lock is held.
func (a *activity) report(reply *protocol.Reply) {
	a.mu.Lock()
	defer a.mu.Unlock()
	state := "I/O"
	if a.requests > a.replies {
		state = "RUN"
	}
	reply.Open()
	reply.Quote(a.peer)
	reply.Quote(a.verb)
	reply.Quote(state)
	for _, t := range [...]time.Time{a.began, a.lastActive} {
		reply.Atom(t.UTC().Format("2006-01-02T15:04:05") + ".0000Z")
	}
	for _, n := range [...]int{a.bytesIn, a.bytesOut, a.requests, a.replies, int(a.worked.Milliseconds())} {
		reply.Number(uint64(n))
	}
	reply.Quote(a.command)
	reply.Number(a.number)
	reply.Number(uint64(a.requests))
	reply.Close()
}

package text

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

// A status is the context in which one item of a status request is written.
type status struct {
	*protocol.Reply
	session *session
	request *request
	view    repo.View
}

var statusItems = map[string]func(status){
	"access":        func(s status) { s.Quote(s.request.settings.access) },
	"connection":    status.connections,
	"core":          func(s status) { s.Bool(s.request.settings.core) },
	"cost":          func(s status) { s.Quote(s.request.settings.limits.String()) },
	"database":      status.database,
	"diary":         status.diary,
	"hostname":      status.hostname,
	"instance-id":   func(s status) { s.Quote(s.request.settings.instance) },
	"import":        status.imports,
	"replica":       status.replication,
	"loglevel":      func(s status) { s.list(s.session.levels(s.request), s.Atom) },
	"pid":           func(s status) { s.Number(uint64(os.Getpid())) },
	"rusage":        status.resources,
	"sync":          func(s status) { s.Bool(s.request.settings.sync) },
	"version":       func(s status) { s.Quote("winnow " + s.session.version) },
	"logflush":      func(s status) { s.Bool(true) },
	"transactional": func(s status) { s.Bool(true) },

	"database-insertion-id":   func(s status) { s.Number(s.view.Database()) },
	"database-compression-id": func(s status) { s.Number(s.view.Database()) },

	// The server traces no allocations, logs to no file, and has none of graphd's caches.
	"memory":     status.null,
	"logfile":    status.null,
	"netlogfile": status.null,
	"tiles":      status.null,
	"islink":     status.null,
}

var statusAliases = map[string]string{
	"conn": "connection", "connections": "connection", "db": "database", "mem": "memory", "rep": "replica", "replica-details": "replica",
}

func parseStatus(s *session, r *request, l *protocol.Lexer) func() answer {
	var items []func(status)
	l.Expect("(")
	for !l.Accept(")") {
		t := l.Word("a status item")
		name := strings.ToLower(t.Text)
		item := statusItems[cmp.Or(statusAliases[name], name)]
		if item == nil {
			l.Fail(protocol.Lexical, t, "the status items are %s", strings.Join(slices.Sorted(maps.Keys(statusItems)), ", "))
		}
		items = append(items, item)
	}
	return s.readStarter(r, func(from template.Store, reply *protocol.Reply) error {
		reply.Open()
		for _, item := range items {
			// Each item is built in a buffer of its own, because items hold locks, and the
			// real reply may block on the peer when it spills.
			var one protocol.Reply
			item(status{&one, s, r, from.View()})
			reply.Atom(string(one.Bytes))
		}
		reply.Close()
		return nil
	})
}

func (s status) null() { s.Atom("null") }

func (s status) list(items []string, add func(string)) {
	s.Open()
	for _, item := range items {
		add(item)
	}
	s.Close()
}

// pairs adds a list of names and values.
func (s status) pairs(namesAndValues ...any) {
	s.Open()
	for pair := range slices.Chunk(namesAndValues, 2) {
		s.list([]string{fmt.Sprint(pair[0]), fmt.Sprint(pair[1])}, s.Quote)
	}
	s.Close()
}

func (s status) connections() {
	server := s.session.Server
	server.mu.Lock()
	defer server.mu.Unlock()
	s.Open()
	for _, n := range server.sessions {
		n.activity.report(s.Reply)
	}
	s.Close()
}

func (s status) links() (l Links) {
	if upstream := s.session.upstream; upstream != nil {
		return upstream.Status()
	}
	return l
}

func (s status) replication() {
	server := s.session.Server
	l := s.links()
	s.Open()
	s.list([]string{l.MasterURL, l.MasterPeer}, s.Quote)
	s.list([]string{l.WriteURL, l.WritePeer}, s.Quote)
	server.mu.Lock()
	defer server.mu.Unlock()
	s.Open()
	for _, n := range server.sessions {
		if n.activity.feeding.Load() {
			s.Quote(n.activity.peer)
		}
	}
	s.Close()
	s.Close()
}

// imports lists the other databases whose primitives this one holds, and the connection
// to the master.
func (s status) imports() {
	next := protocol.Must(s.view.Foreign())
	l := s.links()
	if s.request.settings.isReplica && s.view.Clock() > 0 {
		next = append(next, repo.NewGUID(s.view.Database(), uint64(s.view.Clock())))
	}
	s.Open()
	s.Open()
	for _, g := range next {
		s.GUID(g)
	}
	s.Close()
	s.Open()
	if l.MasterPeer != "" {
		s.list([]string{l.MasterPeer, l.MasterLocal}, s.Quote)
	}
	s.Close()
	s.Close()
}

func (s status) diary() {
	server := s.session.Server
	server.mu.Lock()
	defer server.mu.Unlock()
	s.list(server.diary, s.Quote)
}

func (s status) database() {
	s.pairs("database", "current", "id", fmt.Sprintf("%x", s.view.Database()), "primitives", s.view.Clock(),
		"dateline", protocol.FormatDateline(s.request.settings.instance, s.view.Database(), s.view.Clock()))
}

func (s status) resources() {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	s.pairs("goroutines", runtime.NumGoroutine(), "heap-bytes", m.HeapAlloc, "collections", m.NumGC)
}

func (s status) hostname() {
	name, _ := os.Hostname() // The name is empty if it is unknown.
	s.Quote(name)
}

package server_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/internal/treemodel"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	firstSeed = flag.Uint64("sim.seed", 1, "the first seed of the simulation")
	seeds     = flag.Uint64("sim.count", 20, "how many seeds to simulate")
)

// TestSimulation runs the real server and three real clients over a faulty network,
// in simulated time. A seed fixes the choices. It does not fix the order of
// goroutines or the clients' jitter, so a failure may take a few runs to repeat.
func TestSimulation(t *testing.T) {
	tally := map[string]int{}
	for seed := *firstSeed; seed < *firstSeed+*seeds && !t.Failed(); seed++ {
		emptyPools()
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { simulate(t, seed, tally) })
		})
	}
	emptyPools()
	t.Log(tally)
	for _, event := range []string{"commits", "refusals", "resets", "current results", "pending results", "stale results", "revocations"} {
		if *seeds >= 10 && tally[event] == 0 {
			t.Errorf("the simulation had no %s", event)
		}
	}
}

// emptyPools keeps the channels that Pebble pools from crossing between bubbles.
func emptyPools() {
	runtime.GC()
	runtime.GC()
}

type simulation struct {
	dice
	t      *testing.T
	seed   uint64
	trace  []string
	tally  map[string]int
	atOnce context.Context // has ended, so that a call with it does not wait

	disk     *vfs.MemFS
	config   server.Config
	server   *server.Server
	stop     func()
	readOnly bool
	backups  []backup
	era      int // how many have been restored
	devices  []*device
	window   int
	book     *rulebook // nil without rules

	model    timeline
	instants []instant // of every history
	order    []*deed
	text     *graph.Write // the text write under way

	mu    sync.Mutex
	board *simulatedListener // nil while the server is down
	deeds map[string]*deed
}

type backup struct {
	disk  *vfs.MemFS
	dump  string
	model timeline
}

func simulate(t *testing.T, seed uint64, tally map[string]int) {
	s := &simulation{dice: dice{rand.New(rand.NewPCG(seed, 0))}, t: t, seed: seed, tally: tally, deeds: map[string]*deed{}}
	var cancel context.CancelFunc
	s.atOnce, cancel = context.WithCancel(t.Context())
	cancel()
	s.config = server.Config{Data: "data", CacheBytes: pick[int64](s.dice, 4<<10, 1<<20), Logger: slog.New(slog.DiscardHandler)}
	s.disk = vfs.NewCrashableMem()
	s.window = pick(s.dice, 1, 3, 100)
	s.model = s.model.with(0, treemodel.Empty())
	if seed%2 == 0 {
		s.adopt(pick(s.dice, rulebooks...))
	}
	defer s.end()
	s.start()
	if s.book != nil {
		s.furnish()
	}
	folder := t.TempDir()
	for i, name := range []string{"A", "B", "C"} {
		d := &device{simulation: s, name: name, codec: pick(s.dice, wire.MessagePack, wire.JSON), cache: pick(s.dice, 2<<10, 1<<20, 1<<20)}
		if i > 0 {
			d.file = filepath.Join(folder, name)
		}
		for range 5 {
			d.queries = append(d.queries, s.query())
		}
		s.devices = append(s.devices, d)
		d.launch()
		d.watch(d.queries[0])
		s.flow(d)
	}
	for range 150 {
		s.step()
		s.settle()
	}
	s.converge()
	s.checkOutcomes()
}

func (s *simulation) end() {
	if s.t.Failed() {
		s.t.Logf("after these steps:\n%s\nSeed %d failed. Run it again with\n\tgo test ./server -run TestSimulation -count=20 -sim.seed=%[2]d -sim.count=1", strings.Join(s.trace, "\n"), s.seed)
	}
	for _, d := range s.devices {
		if d.Client != nil {
			_ = d.Close() // it may have writes, after a failure
		}
		d.cut()
	}
	s.stop()
}

func (s *simulation) note(format string, args ...any) {
	s.trace = append(s.trace, fmt.Sprintf(format, args...))
}

func (s *simulation) fail(format string, args ...any) {
	s.t.Helper()
	s.t.Fatalf(format, args...)
}

func (s *simulation) must(err error) {
	s.t.Helper()
	must(s.t, err)
}

func (s *simulation) step() {
	d := pick(s.dice, s.devices...)
	switch n := s.IntN(200); {
	case s.book != nil && s.oneIn(7):
		s.changeRights()
	case n < 40:
		d.queue()
	case n < 50:
		s.writeText(s.path(), s.IntN(3))
	case n < 64:
		d.watch(pick(s.dice, d.queries...))
	case n < 76:
		d.unwatch()
	case n < 86:
		d.read(pick(s.dice, append(d.queries, s.query())...))
	case n < 116:
		s.trickle(d)
	case n < 156:
		s.flow(d)
	case n < 162:
		s.burst()
	case n < 176:
		s.wait(pick(s.dice, time.Second, 8*time.Second, 8*time.Second, 20*time.Second))
	case n < 180:
		d.stalled = !d.stalled && s.oneIn(2)
		s.note("%s is stalled: %v", d.name, d.stalled)
	case n < 187:
		s.breakConnection(d)
	case n < 191 && d.file != "":
		crash := s.oneIn(2)
		s.note("%s restarts, from a crash: %v", d.name, crash)
		d.relaunch(crash)
	case n < 191:
	case n < 193:
		s.setReadOnly(!s.readOnly && s.oneIn(2))
	case n < 195:
		s.restart()
	case n < 197 || len(s.backups) == 0:
		s.note("backup at clock %d", s.model.now().clock)
		s.backups = append(s.backups, backup{s.disk.CrashClone(vfs.CrashCloneCfg{}), strings.TrimPrefix(s.shell("dump ()"), "ok "), s.model})
	default:
		s.restore(pick(s.dice, s.backups...))
	}
}

// settle lets everything come to rest, and then checks it.
func (s *simulation) settle() {
	synctest.Wait()
	s.model.now().under(s.book)
	s.replay()
	s.label()
	for _, d := range s.devices {
		d.check()
	}
}

// replay does to the model what has been committed since the last time. All that it
// takes from the server is the order of the writes, and their clocks.
func (s *simulation) replay() {
	log, w := s.server.Log(), s.text
	var current *deed
	for id := repo.ID(s.model.now().clock) + 1; id <= repo.ID(log.Clock()); id++ {
		p, err := log.Get(id)
		s.must(err)
		if s.deeds[p.Name.String] != nil {
			current = s.deeds[p.Name.String]
			w = &current.write
		}
		if id < repo.ID(log.Clock()) {
			next, err := log.Get(id + 1)
			s.must(err)
			if !next.TxStart {
				continue
			}
		}
		root, code := s.model.now().root, wire.Code("")
		if current != nil {
			s.checkCommit(current)
		}
		if w != nil {
			root, code = s.model.outcome(*w)
			if code != "" {
				s.fail("the commit at clock %d should have been refused with %s", id, code)
			}
		}
		s.model = s.model.with(graph.Clock(id), root)
		w = nil
		current = nil
		s.model.now().under(s.book)
		s.instants = append(s.instants, s.model.now())
		s.note("clock %d: %v", id, s.model.now().whole)
	}
}

func (s *simulation) checkCommit(w *deed) {
	s.tally["commits"]++
	w.committed = true
	for _, other := range s.order[slices.Index(s.order, w):] {
		// A restore forgets outcomes, so a copy that was long on its way may count again.
		if other.by == w.by && (other == w || w.era == s.era) && s.model.now().root.At("effects", other.name) != nil {
			s.fail("%s is committed although %s has been", w.name, other.name)
		}
	}
}

// label notes the server's history on what it has sent.
func (s *simulation) label() {
	for _, d := range s.devices {
		for _, c := range d.connections() {
			c.down.update(func() {
				for _, p := range c.down.transit {
					if p.history == nil {
						p.history = s.model
					}
				}
			})
		}
	}
}

// isCurrent reports whether the server's history continues another.
func (s *simulation) isCurrent(h timeline) bool {
	return len(h) > 0 && len(h) <= len(s.model) && s.model[len(h)-1] == h.now()
}

// receive delivers some bytes to a client, which is checked straight away.
func (s *simulation) receive(d *device, c circuit, most int) {
	if p := c.down.deliver(most); p != nil && p.message != nil {
		frame, err := c.codec.DecodeFrame(p.message)
		s.must(err)
		s.note("%s gets %s", d.name, wire.JSON.AppendFrame(nil, frame))
		s.tally["frames"]++
		d.clock = frame.Clock
		d.history = p.history
		if d.history.from(d.clock)[0].clock != d.clock {
			s.fail("no commit ends at clock %d", d.clock)
		}
		d.checkDisclosure(frame, d.history.from(d.clock)[0])
	}
	s.settle()
}

// trickle moves one packet, or a part of one, on any connection that d has had.
func (s *simulation) trickle(d *device) {
	most, up, which := pick(s.dice, math.MaxInt, 1+s.IntN(60)), s.oneIn(2), s.Uint32()
	if all := d.connections(); len(all) > 0 && up {
		all[int(which)%len(all)].up.deliver(most)
	} else if len(all) > 0 && !d.stalled {
		s.receive(d, all[len(all)-1], most)
	}
}

// flow lets d's last connection carry all that it has, both ways.
func (s *simulation) flow(d *device) {
	for moved := true; moved; {
		all := d.connections()
		if len(all) == 0 {
			return
		}
		c := all[len(all)-1]
		moved = c.up.deliverAll()
		if moved {
			s.settle()
		}
		if _, ok := c.down.next(); ok && !d.stalled {
			moved = true
			s.receive(d, c, math.MaxInt)
		}
	}
}

// burst hands the server all that has been sent to it at once, so that writes race
// and share commits.
func (s *simulation) burst() {
	s.note("everything reaches the server")
	for _, d := range s.devices {
		for _, c := range d.connections() {
			c.up.deliverAll()
		}
	}
}

func (l *lane) deliverAll() (moved bool) {
	for _, ok := l.next(); ok; _, ok = l.next() {
		l.deliver(math.MaxInt)
		moved = true
	}
	return moved
}

// wait lets simulated time pass, which takes none.
func (s *simulation) wait(duration time.Duration) {
	s.note("%v pass", duration)
	<-time.After(duration)
	s.settle()
}

// breakConnection cuts at any byte. What the client has sent may outlive the cut,
// and reach the server after what it sends on its next connection.
func (s *simulation) breakConnection(d *device) {
	fraction, lingers := s.Float64(), s.oneIn(2)
	s.note("%s is cut off, and its requests linger: %v", d.name, lingers)
	if all := d.connections(); len(all) > 0 {
		c := all[len(all)-1]
		size, _ := c.down.next()
		s.receive(d, c, int(fraction*float64(size)))
		c.down.cut()
		if !lingers {
			size, _ = c.up.next()
			c.up.deliver(int(fraction * float64(size)))
			c.up.cut()
		}
	}
}

func (d *device) cut() {
	for _, c := range d.connections() {
		c.up.cut()
		c.down.cut()
	}
}

func (s *simulation) start() {
	opened, err := server.Open(s.config.On(s.disk))
	s.must(err)
	board := &simulatedListener{calls: make(chan net.Conn, 1000), closed: make(chan struct{})}
	ctx, cancel := context.WithCancel(s.t.Context())
	served := make(chan error, 1)
	go func() { served <- opened.Serve(ctx, board, nil) }()
	s.setBoard(board)
	s.server = opened
	s.readOnly = false
	s.stop = sync.OnceFunc(func() {
		s.setBoard(nil)
		synctest.Wait()
		cancel()
		s.must(<-served)
		s.label()
	})
}

func (s *simulation) setBoard(board *simulatedListener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.board = board
}

func (s *simulation) restart() {
	crash := s.oneIn(2)
	s.note("the server restarts, from a power loss: %v", crash)
	if crash {
		s.disk = s.disk.CrashClone(vfs.CrashCloneCfg{})
		for _, d := range s.devices {
			d.cut()
		}
	}
	s.stop()
	s.start()
	if clock := s.server.Log().Clock(); clock < s.model.now().clock {
		s.fail("the server is back at clock %d", clock)
	}
}

func (s *simulation) restore(b backup) {
	// A frame may have been built, and wait behind a stalled client until the sender pool adds
	// workers. It has to be sent, and so labelled, while the model still has its history.
	time.Sleep(20 * time.Millisecond)
	s.settle()
	byFolder := s.oneIn(2)
	s.note("the backup of clock %d is restored, as a folder: %v", b.model.now().clock, byFolder)
	if byFolder {
		s.stop()
		s.disk = b.disk.CrashClone(vfs.CrashCloneCfg{})
		s.start()
	} else if reply := s.shell("restore " + b.dump); reply != "ok\n" {
		s.fail("restore: %s", reply)
	}
	s.model = b.model
	s.era++
}

func (s *simulation) shell(request string) string {
	var reply strings.Builder
	s.must(s.server.Shell(s.t.Context(), strings.NewReader(request), &reply))
	return reply.String()
}

func (s *simulation) setReadOnly(on bool) {
	s.note("the server is read-only: %v", on)
	s.readOnly = on
	equal(s.t, s.shell(map[bool]string{true: "set (access=read-only)", false: "set (access=read-write)"}[on]), "ok\n")
}

// writeText deletes a node, or sets it to a string or a link, for the kinds 0 to 2.
func (s *simulation) writeText(path key.Path, kind int) {
	list := func(path []string) string { return `("` + strings.Join(path, `" "`) + `")` }
	target, value, root := s.path(), fmt.Sprint("t", s.IntN(9)), s.model.now().root
	clause := []string{"live=false", fmt.Sprintf("value=%q", value), "link=" + list(target)}[kind]
	s.text = new([]graph.Write{graph.Delete(), graph.Set(graph.String(value)), graph.Set(graph.Link(target...))}[kind].At(path...))
	refused := s.readOnly
	for i := range path {
		if above := root.At(path[:i]...); above != nil && above.Children == nil {
			s.text = nil
			refused = refused || kind != 0 // nothing is under a leaf, or can be
		}
	}
	request := fmt.Sprintf("write (path=%s %s)", list(path), clause)
	s.note("%s", request)
	if reply := s.shell(request); strings.HasPrefix(reply, "ok") == refused {
		s.fail("%s: %s", request, reply)
	}
	s.settle()
	s.text = nil
}

// converge ends the faults, after which every client must catch up.
func (s *simulation) converge() {
	s.setReadOnly(false)
	s.burst()
	s.settle()
	behind := func(d *device) bool {
		return !d.State().Connected || d.State().Pending > 0 || len(d.reads) > 0 || d.clock != s.model.now().clock || !s.isCurrent(d.history) ||
			slices.ContainsFunc(d.views, func(v *view) bool { return v.started != nil || v.last.Status.Stale || v.last.Status.Pending })
	}
	for round := 0; slices.ContainsFunc(s.devices, behind); round++ {
		if round == 30 {
			d := s.devices[slices.IndexFunc(s.devices, behind)]
			s.fail("%s stays behind, at clock %d of %d: %+v", d.name, d.clock, s.model.now().clock, d.State())
		}
		s.wait(5 * time.Second)
		for _, d := range s.devices {
			d.stalled = false
			s.flow(d)
		}
	}
}

func (s *simulation) refusalOf(w *deed) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return w.refusal
}

// checkOutcomes accounts for every write. Only a restore may have undone one.
func (s *simulation) checkOutcomes() {
	for _, w := range s.order {
		refusal := s.refusalOf(w)
		switch {
		case refusal == nil && !w.committed:
			s.fail("%s is lost", w.name)
		case w.era != s.era:
		case refusal != nil:
			s.tally["refusals"]++
			justified := s.refusedByRules(w, refusal)
			for end := len(s.model) - len(s.model.from(w.queued)); end < len(s.model); end++ {
				_, code := s.model[:end+1].outcome(w.write)
				justified = justified || errors.Is(refusal, code) ||
					s.book != nil && code == wire.BadWrite && errors.Is(refusal, wire.Forbidden) // which would quote hidden data
			}
			if !justified || w.committed {
				s.fail("%s was refused: %v; committed: %v", w.name, refusal, w.committed)
			}
		case w.written != 0:
			first := slices.IndexFunc(s.model, func(i instant) bool { return i.root.At("effects", w.name) != nil })
			if first < 0 || s.model[first].clock != w.written {
				s.fail("%s was acknowledged with clock %d, which is not that of its commit", w.name, w.written)
			}
		}
	}
}

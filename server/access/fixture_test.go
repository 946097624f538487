package access_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "12")
	goleak.VerifyTestMain(m)
}

// A tester is a test or one run of a property.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

// A world is a real tree and hub behind a gate.
type world struct {
	*tree.Tree
	t    tester
	hub  *live.Hub
	gate *access.Gate
}

// newWorld takes rules as enforce does.
func newWorld(t tester, data string, rules ...string) *world {
	t.Helper()
	opened, err := tree.Open("data", repo.Options{FS: vfs.NewMem(), Logger: slog.New(slog.DiscardHandler)})
	w := &world{Tree: opened, t: t, gate: access.NewGate()}
	w.must(err)
	w.hub = live.NewHub(opened)
	t.Cleanup(func() {
		w.hub.Close()
		w.must(w.Close())
	})
	w.enforce(rules...)
	w.put("%s", data)
	return w
}

// byName takes the tokens "ann" and "ann staff". The user root is an admin.
func byName(_ context.Context, token string) (access.Claims, error) {
	user, role, _ := strings.Cut(token, " ")
	return access.Claims{"sub": user, "role": role, "admin": user == "root"}, nil
}

// enforce takes rules such as "read posts/{id} data.public".
func (w *world) enforce(rules ...string) {
	w.t.Helper()
	policy := access.Policy{Authenticate: byName, Rules: []access.Rule{}}
	for _, text := range rules {
		parts := strings.SplitN(text, " ", 3)
		rule, err := access.Rule{Path: parts[1]}, error(nil)
		if parts[0] == "read" {
			rule.Read, err = access.ReadCondition(rule.Path, parts[2])
		} else {
			rule.Write, err = access.WriteCondition(rule.Path, parts[2])
		}
		w.must(err)
		policy.Rules = append(policy.Rules, rule)
	}
	w.must(w.gate.Set(policy))
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%v", err)
	}
}

func (w *world) equal(got, want any) {
	w.t.Helper()
	if got != want {
		w.t.Fatalf("\n got %.900v\nwant %.900v", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func (w *world) viewer(token string) *access.Viewer {
	w.t.Helper()
	v, err := w.gate.Pass(token, nil).Viewer(w.t.Context())
	w.must(err)
	return v
}

func (w *world) query(form string) query.Query {
	w.t.Helper()
	q, err := query.ParseJSON([]byte(form))
	w.must(err)
	return q
}

func (w *world) parse(form string) graph.Write {
	w.t.Helper()
	write, err := graph.ParseWrite([]byte(form))
	w.must(err)
	return write
}

func (w *world) try(token string, write graph.Write) error {
	_, err := w.Write(w.viewer(token).Bind(w.t.Context()), write).Wait()
	return err
}

func (w *world) put(format string, args ...any) {
	w.t.Helper()
	w.must(w.try("root", w.parse(fmt.Sprintf(format, args...))))
}

// writes checks that a write succeeds, for a code that is empty, or else is refused with it.
func (w *world) writes(token, form string, code wire.Code) {
	w.t.Helper()
	if err := w.try(token, w.parse(form)); (code == "") != (err == nil) || err != nil && wire.ErrorOf(err).Code != code {
		w.t.Fatalf("%s by %q: got %v, want the code %q", form, token, err, code)
	}
}

func (w *world) shape(answer *graph.Graph, q query.Query) string {
	w.t.Helper()
	text, err := answer.JSON(q)
	w.must(err)
	return string(text)
}

func (w *world) reads(token, form, want string) {
	w.t.Helper()
	q := w.query(form)
	answer, err := live.Read(w.t.Context(), w.viewer(token), w.Latest(), q.Plain())
	w.must(err)
	w.equal(w.shape(answer, q), want)
}

// declare returns once the indexes are complete.
func (w *world) declare(indexes ...tree.Index) {
	w.t.Helper()
	w.must(w.Declare(w.t.Context(), indexes))
	for _, i := range indexes {
		name, _, _ := strings.Cut(i.Path, "/")
		for view := w.Latest(); ; view = w.Latest() {
			found, err := view.Read(w.t.Context(), nil, query.Query{{Key: name, Exists: true}})
			w.must(err)
			if found.Lookup(name).Kind == graph.KindBranch {
				break
			}
			<-view.Superseded()
		}
	}
}

// A peer is a client of a session.
type peer struct {
	*world
	token   string
	pass    *access.Pass
	session *live.Session
	watches map[uint64]*watched
	lastID  uint64
	resume  wire.ResumeToken
	// inspect sees each frame once it has been applied.
	inspect func(*wire.Frame)
}

type watched struct {
	form   string
	query  query.Query
	result cache.Result
}

func (w *world) connect(token string) *peer {
	p := &peer{world: w, token: token, watches: map[uint64]*watched{}, inspect: func(*wire.Frame) {}}
	p.open()
	w.t.Cleanup(p.close)
	return p
}

func (p *peer) open() {
	p.session = p.hub.Open(time.Hour)
	p.pass = p.gate.Pass(p.token, p.session.Wake)
	p.session.Viewer = func(ctx context.Context) (live.Viewer, error) { return p.pass.Viewer(ctx) }
}

func (p *peer) close() {
	p.session.Close()
	p.pass.Close()
}

// news is what some frames have said.
type news struct {
	reset, forget bool
	results       int
	text          string
}

// exchange sends requests, and applies the frames up to the one that answers them.
func (p *peer) exchange(requests ...wire.Request) (n news) {
	p.t.Helper()
	p.lastID++
	hello := p.lastID
	p.must(p.session.Handle(p.t.Context(), append(requests, wire.Request{Op: wire.OpHello, ID: hello})...))
	for answered := false; !answered; {
		frame, err := p.session.Next(p.t.Context())
		p.must(err)
		for _, part := range frame.Parts {
			switch w := p.watches[part.ID]; {
			case part.Err != nil:
				p.must(errors.New(part.Err.Message))
			case w == nil:
				answered = answered || part.ID == hello
			case part.Result != nil:
				w.result = cache.NewResult(w.query.Plain(), part.Result.Graph)
				n.results++
			default:
				p.must(w.result.Apply(part.Change.Graph))
			}
		}
		p.resume = frame.Token
		n.reset = n.reset || frame.Reset
		n.forget = n.forget || frame.Forget
		n.text += string(wire.JSON.AppendFrame(nil, frame))
		p.inspect(frame)
	}
	return n
}

func (p *peer) watch(form string) *watched {
	p.t.Helper()
	p.exchange() // so that no frame comes between the watch and its result
	p.lastID++
	w := &watched{form: form, query: p.query(form)}
	p.watches[p.lastID] = w
	p.exchange(wire.Request{Op: wire.OpWatch, ID: p.lastID, Query: w.query})
	return w
}

func (p *peer) reconnect() news {
	p.t.Helper()
	p.close()
	p.open()
	var requests []wire.Request
	for id, w := range p.watches {
		requests = append(requests, wire.Request{Op: wire.OpWatch, ID: id, Query: w.query, Resume: p.resume})
	}
	return p.exchange(requests...)
}

func (p *peer) holds(w *watched) string {
	p.t.Helper()
	answer, err := w.result.Answer()
	p.must(err)
	return p.shape(answer, w.query)
}

package cluster_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A deployment is the server that an application uses, and the one that carries out
// its writes, which may be the same.
type deployment struct{ used, writer *site }

// everywhere runs a test on the embedded log and on JetStream, at the server that
// writes and at others.
func everywhere(t *testing.T, config server.Config, test func(*testing.T, deployment)) {
	t.Parallel()
	with := func(t *testing.T, options cluster.Options) *site {
		own := config
		own.Cluster = options
		own.Cluster.Token = config.Cluster.Token
		return start(t, own).awaitReady()
	}
	for name, deploy := range map[string]func(*testing.T) deployment{
		"embedded": func(t *testing.T) deployment {
			s := with(t, cluster.Options{})
			return deployment{s, s}
		},
		"replica of a replica": func(t *testing.T) deployment {
			master := with(t, cluster.Options{})
			return deployment{master.replica().awaitReady().replica().awaitReady(), master}
		},
		"JetStream writer": func(t *testing.T) deployment {
			s := with(t, cluster.Options{NATS: startNATS(t).ClientURL()})
			return deployment{s, s}
		},
		"JetStream follower": func(t *testing.T) deployment {
			options := cluster.Options{NATS: startNATS(t).ClientURL()}
			writer := with(t, options)
			writer.write(`{}`)
			return deployment{with(t, options), writer}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := deploy(t)
			test(t, d)
			d.used.matches(d.writer)
		})
	}
}

func TestEveryInterfaceReadsItsOwnWrites(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		s, c := d.used, d.used.dial()
		for i := range 20 {
			want := fmt.Sprintf(`{"go":%d,"http":%[1]d,"socket":%[1]d}`, i)
			s.write(`{"go":%d}`, i)
			mentions(t, s.request("/v1/write", fmt.Sprintf(`{"http":%d}`, i)), `200 {"clock":`)
			_, err := c.Write(s.ctx, i, "socket")
			must(t, err)
			equal(t, s.read(`{"go":1,"http":1,"socket":1}`), want)
		}
		equal(t, s.shell(
			`write id=a (name="n" value="1" result=(literal="1"))`, `read (name="n" result=((value)))`,
			"write (name=\"n\"\n unique=name) (: a comment :)", `write (name="n" value="2\n" result=none)`, `read (name="n" result=((value)))`,
		), "ok id=\"a\" (1)\nok ((\"1\"))\nerror EXISTS "+strings.TrimPrefix(d.writer.shell("write (name=\"n\"\n unique=name)"), "error EXISTS ")+"\nok \nok ((\"1\") (\"2\\n\"))")
		mentions(t, s.shell(`write cost="" (name="m")`), " dw=1")
		mentions(t, s.shell(`write cost="dw=1" (name="m" (<-left))`), "error COST")
	})
}

func TestValuesArriveExactly(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		const values = `{"a":9223372036854775807,"b":{"$bytes":"AAoNIlz/"},"c":"\"\\\n\r😀","d":{"$link":["a"]},"e":[1,{"x":null}],"f":1.0}`
		d.used.write(`{"v":%s}`, values)
		equal(t, d.used.read(`{"v":1}`), d.writer.read(`{"v":1}`))
		mentions(t, d.used.read(`{"v":1}`), "9223372036854775807", "AAoNIlz/", "😀")
	})
}

func TestConcurrentConditionsLoseNoUpdate(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		var all sync.WaitGroup
		for _, s := range []*site{d.used, d.used, d.writer} {
			c := s.dial()
			all.Go(func() {
				for range 10 {
					if _, err := client.Modify(s.ctx, c, func(n int) (any, error) { return n + 1, nil }, "n"); err != nil {
						t.Error(err)
					}
				}
			})
		}
		all.Wait()
		equal(t, d.writer.read(`{"n":1}`), `{"n":30}`)
	})
}

func TestQueuedWritesKeepTheirOrder(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		c := d.used.dial()
		var clocks []*client.Pending
		for i := range 300 {
			p, err := c.Queue(i, "n")
			must(t, err)
			clocks = append(clocks, p)
		}
		var last graph.Clock
		for _, p := range clocks {
			clock, err := p.Wait(d.used.ctx)
			must(t, err)
			if clock <= last {
				t.Fatalf("clock %d came after %d", clock, last)
			}
			last = clock
		}
		equal(t, d.used.read(`{"n":1}`), `{"n":299}`)
	})
}

func TestANumberedWriteHasOneAnswerAtEveryServerAndAfterARestart(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		const add, refused = `{"n":{"$inc":1}}`, `{"n":{"$if":0}}`
		first, second := d.used.request("/v1/write?client=c&seq=1", add), d.used.request("/v1/write?client=c&seq=2", refused)
		mentions(t, first, "200")
		mentions(t, second, "409", "/n has changed")
		d.used.restart()
		for _, s := range []*site{d.used, d.writer} {
			equal(t, s.request("/v1/write?client=c&seq=1", add), first)
			equal(t, s.request("/v1/write?client=c&seq=2", add), second)
			equal(t, s.read(`{"n":1}`), `{"n":1}`)
		}
	})
}

func TestALargeCommitIsSeenWhole(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		w, err := client.Watch[map[string]string](d.used.ctx, d.used.dial(), client.At("rows"))
		must(t, err)
		rows := map[string]string{}
		for i := range 3000 {
			rows[fmt.Sprint(i)] = strings.Repeat("x", i%300)
		}
		_, err = d.writer.Write(d.used.ctx, map[string]any{"rows": rows})
		must(t, err)
		for seen := 0; seen == 0; {
			u, err := w.Next(d.used.ctx)
			seen = len(u.Value)
			if err != nil || seen != 0 && seen != len(rows) {
				t.Fatalf("%d rows, %v", seen, err)
			}
		}
		// Its tombstones follow in the background.
		d.used.write(`{"rows":null}`)
		equal(t, d.used.read(`{"rows":1}`), `{"rows":null}`)
		d.used.until("ok 3001", func() string { return d.used.shell(`read (live=false result=count)`) })
	})
}

func TestARestoreFromZeroReachesEveryServerAndResetsItsClients(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		d.used.write(`{"n":1}`)
		earlier := d.writer.dump()
		d.used.write(`{"n":2}`)
		w, err := client.Watch[int](d.used.ctx, d.used.dial(), client.At("n"))
		must(t, err)
		_, err = w.Next(d.used.ctx)
		must(t, err)

		other := start(t, server.Config{})
		other.write(`{"n":7,"more":{"a":1,"b":2,"c":3}}`)
		for want, dump := range []string{1: earlier, 7: other.dump()} {
			if dump == "" {
				continue
			}
			at := d.used
			if at.config.Cluster.ReplicaOf != "" {
				mentions(t, at.shell("restore "+dump), "error REPLICA")
				at = d.writer
			}
			equal(t, at.shell("restore "+dump, "dump ()"), "ok\nok "+dump)
			for reset, value := false, 0; !reset || value != want; {
				u, err := w.Next(d.used.ctx)
				must(t, err)
				reset, value = reset || u.Change.Reset, u.Value
			}
		}
		d.used.awaitReady().restart()
		d.used.awaitReady().write(`{"n":{"$inc":1}}`)
		equal(t, d.writer.read(`{"n":1}`), `{"n":8}`)
	})
}

func TestRulesTriggersAndIndexesHoldForEveryWrite(t *testing.T) {
	signer := &access.JWT{Secret: []byte(strings.Repeat("s", 32))}
	own, err := access.WriteCondition("notes/{id}", "new.by == auth.sub && auth.level > 2")
	must(t, err)
	config := server.Config{
		Application: &server.Application{
			JWT: signer, Access: access.Policy{Rules: []access.Rule{{Path: "notes/{id}", Write: own}}},
			Indexes: []tree.Index{{Path: "byAuthor", Source: "notes", By: []string{"by"}}},
		},
		Triggers: []tree.Trigger{{Path: "notes/{id}", Run: func(e *tree.Event) error { return e.Write(graph.Increment(graph.Int(1)), "writes", e.User) }}},
	}
	everywhere(t, config, func(t *testing.T, d deployment) {
		as := func(level int) *client.Client {
			return d.used.dial(client.WithToken(func(context.Context) (string, error) {
				return signer.Mint("ann", time.Hour, access.Claims{"level": level})
			}))
		}
		note := func(c *client.Client, by string) error {
			_, err := c.Write(d.used.ctx, json.RawMessage(`"`+by+`"`), "notes", by, "by")
			return err
		}
		must(t, note(as(3), "ann"))
		for _, err := range []error{note(as(3), "bob"), note(as(2), "ann"), note(d.used.dial(), "ann")} {
			equal(t, errors.Is(err, wire.Forbidden), true)
		}
		mentions(t, d.used.request("/v1/write", `{"notes":{"x":{"by":"ann"}}}`), "403")
		equal(t, d.used.read(`{"writes":1}`), `{"writes":{"ann":1}}`)
		d.used.until(`"by":"ann"`, func() string { return d.used.read(`{"byAuthor":[{},{"by":1}]}`) })
	})
}

func TestAReadOnlyServerRefusesWritesWhereverTheyAreCarriedOut(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		d.used.write(`{"n":1}`)
		for _, s := range []*site{d.used, d.writer} {
			was := strings.Trim(s.shell("status (access)"), `ok (")`)
			equal(t, s.shell("set (access=read-only)"), "ok")
			mentions(t, d.used.request("/v1/write", `{"n":2}`), "503", "read-only")
			mentions(t, d.used.request("/v1/write?client=c&seq=1", `{"n":2}`), "503", "read-only")
			mentions(t, d.used.shell(`write (name="n")`), "error READONLY")
			equal(t, s.shell("set (access="+was+")"), "ok")
		}
		equal(t, d.used.read(`{"n":1}`), `{"n":1}`)
	})
}

func TestVertexGraffyAndThePropertyGraphWriteFromAnywhere(t *testing.T) {
	everywhere(t, server.Config{}, func(t *testing.T, d deployment) {
		s := d.used
		mentions(t, s.request("/vertex", `[{"do":"mk","path":["a"],"meta":{"k":"v"}}]`), "200")
		mentions(t, s.request("/vertex", `[{"do":"mread","path":["a"],"name":"k"}]`), `200 [{"k":"v"}]`)
		mentions(t, s.request("/vertex", `[{"do":"mk","path":["b"]},{"do":"mwrite","path":["absent"],"name":"k","value":"v"}]`), "500", `"actionIndex":1`)

		mentions(t, s.request("/graffy?op=write", `[["g",8,"hello"]]`), "200")
		equal(t, s.read(`{"g":1}`), `{"g":"hello"}`)

		must(t, s.Graph().StoreNode(s.ctx, "main", propgraph.Node{Kind: "bird", Key: "wren"}))
		removed, err := s.Graph().RemoveNode(s.ctx, "main", "bird", "wren")
		must(t, err)
		equal(t, removed.Key, "wren")
		removed, err = d.writer.Graph().RemoveNode(s.ctx, "main", "bird", "wren")
		must(t, err)
		equal(t, removed, nil)
	})
}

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

// A deployment has the server that an application connects to, and the server that carries out
// its writes. They may be the same.
type deployment struct{ entry, writer *testServer }

// inEachDeployment runs a test on the embedded log and on JetStream, at the server that
// writes and at others.
func inEachDeployment(t *testing.T, config server.Config, test func(*testing.T, deployment)) {
	t.Parallel()
	startWith := func(t *testing.T, options cluster.Options) *testServer {
		own := config
		own.Cluster = options
		own.Cluster.Token = config.Cluster.Token
		return start(t, own).awaitReady()
	}
	for name, deploy := range map[string]func(*testing.T) deployment{
		"embedded": func(t *testing.T) deployment {
			s := startWith(t, cluster.Options{})
			return deployment{s, s}
		},
		"replica of a replica": func(t *testing.T) deployment {
			master := startWith(t, cluster.Options{})
			return deployment{master.replica().awaitReady().replica().awaitReady(), master}
		},
		"JetStream writer": func(t *testing.T) deployment {
			s := startWith(t, cluster.Options{NATS: startNATS(t).ClientURL()})
			return deployment{s, s}
		},
		"JetStream follower": func(t *testing.T) deployment {
			options := cluster.Options{NATS: startNATS(t).ClientURL()}
			writer := startWith(t, options)
			writer.write(`{}`)
			return deployment{startWith(t, options), writer}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := deploy(t)
			test(t, d)
			d.entry.awaitSameLog(d.writer)
		})
	}
}

func TestEveryInterfaceReadsItsOwnWrites(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		s := d.entry
		c := s.dial()
		for i := range 20 {
			want := fmt.Sprintf(`{"go":%d,"http":%[1]d,"socket":%[1]d}`, i)
			s.write(`{"go":%d}`, i)
			contains(t, s.request("/v1/write", fmt.Sprintf(`{"http":%d}`, i)), `200 {"clock":`)
			_, err := c.Write(s.ctx, i, "socket")
			must(t, err)
			equal(t, s.read(`{"go":1,"http":1,"socket":1}`), want)
		}
		equal(t, s.shell(
			`write id=a (name="n" value="1" result=(literal="1"))`, `read (name="n" result=((value)))`,
			"write (name=\"n\"\n unique=name) (: a comment :)", `write (name="n" value="2\n" result=none)`, `read (name="n" result=((value)))`,
		), "ok id=\"a\" (1)\nok ((\"1\"))\nerror EXISTS "+strings.TrimPrefix(d.writer.shell("write (name=\"n\"\n unique=name)"), "error EXISTS ")+"\nok \nok ((\"1\") (\"2\\n\"))")
		contains(t, s.shell(`write cost="" (name="m")`), " dw=1")
		contains(t, s.shell(`write cost="dw=1" (name="m" (<-left))`), "error COST")
	})
}

func TestValuesArriveExactly(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		const values = `{"a":9223372036854775807,"b":{"$bytes":"AAoNIlz/"},"c":"\"\\\n\r😀","d":{"$link":["a"]},"e":[1,{"x":null}],"f":1.0}`
		d.entry.write(`{"v":%s}`, values)
		equal(t, d.entry.read(`{"v":1}`), d.writer.read(`{"v":1}`))
		contains(t, d.entry.read(`{"v":1}`), "9223372036854775807", "AAoNIlz/", "😀")
	})
}

func TestConcurrentConditionsLoseNoUpdate(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		var all sync.WaitGroup
		for _, s := range []*testServer{d.entry, d.entry, d.writer} {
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
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		c := d.entry.dial()
		var pending []*client.Pending
		for i := range 300 {
			p, err := c.Queue(i, "n")
			must(t, err)
			pending = append(pending, p)
		}
		var last graph.Clock
		for _, p := range pending {
			clock, err := p.Wait(d.entry.ctx)
			must(t, err)
			if clock <= last {
				t.Fatalf("clock %d came after %d", clock, last)
			}
			last = clock
		}
		equal(t, d.entry.read(`{"n":1}`), `{"n":299}`)
	})
}

func TestANumberedWriteHasOneAnswerAtEveryServerAndAfterARestart(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		const add, refused = `{"n":{"$inc":1}}`, `{"n":{"$if":0}}`
		first := d.entry.request("/v1/write?client=c&seq=1", add)
		second := d.entry.request("/v1/write?client=c&seq=2", refused)
		contains(t, first, "200")
		contains(t, second, "409", "/n has changed")
		d.entry.restart()
		for _, s := range []*testServer{d.entry, d.writer} {
			equal(t, s.request("/v1/write?client=c&seq=1", add), first)
			equal(t, s.request("/v1/write?client=c&seq=2", add), second)
			equal(t, s.read(`{"n":1}`), `{"n":1}`)
		}
	})
}

func TestALargeCommitIsSeenWhole(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		w, err := client.Watch[map[string]string](d.entry.ctx, d.entry.dial(), client.At("rows"))
		must(t, err)
		rows := map[string]string{}
		for i := range 3000 {
			rows[fmt.Sprint(i)] = strings.Repeat("x", i%300)
		}
		_, err = d.writer.Write(d.entry.ctx, map[string]any{"rows": rows})
		must(t, err)
		for seen := 0; seen == 0; {
			u, err := w.Next(d.entry.ctx)
			seen = len(u.Value)
			if err != nil || seen != 0 && seen != len(rows) {
				t.Fatalf("%d rows, %v", seen, err)
			}
		}
		// The rows' tombstones are written in the background.
		d.entry.write(`{"rows":null}`)
		equal(t, d.entry.read(`{"rows":1}`), `{"rows":null}`)
		d.entry.waitFor("ok 3001", func() string { return d.entry.shell(`read (live=false result=count)`) })
	})
}

func TestARestoreFromZeroReachesEveryServerAndResetsItsClients(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		d.entry.write(`{"n":1}`)
		earlier := d.writer.dump()
		d.entry.write(`{"n":2}`)
		w, err := client.Watch[int](d.entry.ctx, d.entry.dial(), client.At("n"))
		must(t, err)
		_, err = w.Next(d.entry.ctx)
		must(t, err)

		other := start(t, server.Config{})
		other.write(`{"n":7,"more":{"a":1,"b":2,"c":3}}`)
		for _, backup := range []struct {
			dump string
			n    int
		}{{earlier, 1}, {other.dump(), 7}} {
			at := d.entry
			if at.config.Cluster.ReplicaOf != "" {
				contains(t, at.shell("restore "+backup.dump), "error REPLICA")
				at = d.writer
			}
			equal(t, at.shell("restore "+backup.dump, "dump ()"), "ok\nok "+backup.dump)
			var reset bool
			var value int
			for !reset || value != backup.n {
				u, err := w.Next(d.entry.ctx)
				must(t, err)
				reset = reset || u.Change.Reset
				value = u.Value
			}
		}
		d.entry.awaitReady().restart()
		d.entry.awaitReady().write(`{"n":{"$inc":1}}`)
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
	inEachDeployment(t, config, func(t *testing.T, d deployment) {
		dialWithLevel := func(level int) *client.Client {
			return d.entry.dial(client.WithToken(func(context.Context) (string, error) {
				return signer.Mint("ann", time.Hour, access.Claims{"level": level})
			}))
		}
		note := func(c *client.Client, by string) error {
			_, err := c.Write(d.entry.ctx, json.RawMessage(`"`+by+`"`), "notes", by, "by")
			return err
		}
		must(t, note(dialWithLevel(3), "ann"))
		for _, err := range []error{note(dialWithLevel(3), "bob"), note(dialWithLevel(2), "ann"), note(d.entry.dial(), "ann")} {
			equal(t, errors.Is(err, wire.Forbidden), true)
		}
		contains(t, d.entry.request("/v1/write", `{"notes":{"x":{"by":"ann"}}}`), "403")
		equal(t, d.entry.read(`{"writes":1}`), `{"writes":{"ann":1}}`)
		d.entry.waitFor(`"by":"ann"`, func() string { return d.entry.read(`{"byAuthor":[{},{"by":1}]}`) })
	})
}

func TestAReadOnlyServerRefusesWritesWhereverTheyAreCarriedOut(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		d.entry.write(`{"n":1}`)
		for _, s := range []*testServer{d.entry, d.writer} {
			was := strings.Trim(s.shell("status (access)"), `ok (")`)
			equal(t, s.shell("set (access=read-only)"), "ok")
			contains(t, d.entry.request("/v1/write", `{"n":2}`), "503", "read-only")
			contains(t, d.entry.request("/v1/write?client=c&seq=1", `{"n":2}`), "503", "read-only")
			contains(t, d.entry.shell(`write (name="n")`), "error READONLY")
			equal(t, s.shell("set (access="+was+")"), "ok")
		}
		equal(t, d.entry.read(`{"n":1}`), `{"n":1}`)
	})
}

func TestVertexGraffyAndThePropertyGraphWriteFromAnywhere(t *testing.T) {
	inEachDeployment(t, server.Config{}, func(t *testing.T, d deployment) {
		s := d.entry
		contains(t, s.request("/vertex", `[{"do":"mk","path":["a"],"meta":{"k":"v"}}]`), "200")
		contains(t, s.request("/vertex", `[{"do":"mread","path":["a"],"name":"k"}]`), `200 [{"k":"v"}]`)
		contains(t, s.request("/vertex", `[{"do":"mk","path":["b"]},{"do":"mwrite","path":["absent"],"name":"k","value":"v"}]`), "500", `"actionIndex":1`)

		contains(t, s.request("/graffy?op=write", `[["g",8,"hello"]]`), "200")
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

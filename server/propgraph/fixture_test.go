package propgraph_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "15")
}

type (
	attrs = propgraph.Attrs
	node  = propgraph.Node
	edge  = propgraph.Edge
	end   = propgraph.End
)

// A tester is a test, a benchmark or one run of a property.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

// A testServer is a real server, which fails its test on an unexpected error.
type testServer struct {
	*propgraph.Graph
	server *server.Server
	t      tester
	ctx    context.Context
}

func open(t *testing.T) *testServer { return openWith(t, server.Config{Data: t.TempDir()}) }

func openWith(t tester, config server.Config) *testServer {
	t.Helper()
	config.Logger = slog.New(slog.DiscardHandler)
	opened, err := server.Open(config)
	must(t, err)
	t.Cleanup(func() { must(t, opened.Close()) })
	return &testServer{opened.Graph(), opened, t, t.Context()}
}

func application(t *testing.T, yaml string) *server.Application {
	t.Helper()
	name := filepath.Join(t.TempDir(), "winnow.yaml")
	must(t, os.WriteFile(name, []byte(yaml), 0o600))
	a, err := server.ReadApplication(name)
	must(t, err)
	return &a
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// got returns the result of a read that cannot fail in a consistent graph.
func got[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t tester, have, want T) {
	t.Helper()
	if !reflect.DeepEqual(have, want) {
		t.Fatalf("got  %+v\nwant %+v", have, want)
	}
}

// equalNames compares names with a space-separated list.
func equalNames(t tester, have []string, want string) {
	t.Helper()
	equal(t, strings.Join(have, " "), want)
}

func refused(t tester, err, kind error, mention string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("the error is %v, want %q with %q", err, kind, mention)
	}
}

func (s *testServer) view() propgraph.View { return s.View(s.ctx) }

// add stores nodes of the kind N in the partition main.
func (s *testServer) add(keys ...string) {
	s.t.Helper()
	tx := s.Begin()
	for _, k := range keys {
		must(s.t, tx.StoreNode("main", node{Kind: "N", Key: k, Attrs: attrs{"name": strings.ToUpper(k)}}))
	}
	must(s.t, tx.Commit(s.ctx))
}

// between reads "a-b" as an edge from the parent a to the child b. With ">" in the middle
// it cascades, and with "}" for the last only.
func between(text string) edge {
	i := strings.IndexAny(text, "->}")
	return edge{
		Kind: "E", Key: text[:i] + "_" + text[i+1:], Attrs: attrs{},
		End1: end{Kind: "N", Key: text[:i], Role: "parent", Cascading: text[i] != '-', CascadingLast: text[i] == '}'},
		End2: end{Kind: "N", Key: text[i+1:], Role: "child"},
	}
}

func (s *testServer) join(edges ...string) {
	s.t.Helper()
	tx := s.Begin()
	for _, text := range edges {
		must(s.t, tx.StoreEdge("main", between(text)))
	}
	must(s.t, tx.Commit(s.ctx))
}

func (s *testServer) remove(keys ...string) {
	s.t.Helper()
	tx := s.Begin()
	for _, k := range keys {
		must(s.t, tx.RemoveNode("main", "N", k))
	}
	must(s.t, tx.Commit(s.ctx))
}

func collect(t tester, all func(func(string, error) bool)) (keys []string) {
	t.Helper()
	for k, err := range all {
		must(t, err)
		keys = append(keys, k)
	}
	return keys
}

// has compares the keys and counts of the nodes of kind N and the edges of kind E.
func (s *testServer) has(nodes, edges string) {
	s.t.Helper()
	v := s.view()
	equalNames(s.t, collect(s.t, v.NodeKeys("main", "N")), nodes)
	equalNames(s.t, collect(s.t, v.EdgeKeys("main", "E")), edges)
	equal(s.t, []int{got(v.NodeCount("N")), got(v.EdgeCount("E"))}, []int{len(strings.Fields(nodes)), len(strings.Fields(edges))})
}

func (s *testServer) neighbours(k, spec string) (keys []string) {
	for _, step := range got(s.view().Traverse("main", "N", k, spec)) {
		keys = append(keys, step.Node.Key)
	}
	return keys
}

// put writes the JSON form to the tree, as another interface would.
func (s *testServer) put(format string, args ...any) error {
	_, err := s.server.Write(s.ctx, got(graph.ParseWrite(fmt.Appendf(nil, format, args...))))
	return err
}

func (s *testServer) read(form string) string {
	s.t.Helper()
	q := got(query.ParseJSON([]byte(form)))
	answer, _, err := s.server.Read(s.ctx, q)
	must(s.t, err)
	return string(got(answer.JSON(q)))
}

func (s *testServer) clock() graph.Clock {
	s.t.Helper()
	_, clock, err := s.server.Read(s.ctx, query.Fields("nothing"))
	must(s.t, err)
	return clock
}

func (s *testServer) shell(request string) string {
	s.t.Helper()
	var out strings.Builder
	must(s.t, s.server.Shell(s.ctx, strings.NewReader(request+"\n"), &out))
	return strings.TrimSpace(out.String())
}

func (s *testServer) export(partition string) string {
	s.t.Helper()
	var out strings.Builder
	must(s.t, s.view().Export(&out, partition))
	return out.String()
}

package server_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

func (s *testServer) restoreFrom(other *testServer) {
	s.t.Helper()
	equal(s.t, s.shell("restore"+strings.TrimPrefix(other.shell("dump ()"), "ok")), "ok")
}

func TestTriggersRunForEveryInterfaceButNotForARestore(t *testing.T) {
	var runs atomic.Int64
	triggers := []tree.Trigger{{Path: "posts/{id}", Run: func(e *tree.Event) error {
		runs.Add(1)
		if e.Variables["id"] == "bad" {
			return errors.New("not that one")
		}
		return e.Write(true, "seen", e.Variables["id"])
	}}}
	s := start(t, server.Config{Triggers: triggers})
	s.write(`{"posts":{"http":1}}`)
	s.dial().ask(`{"op":"write","id":1,"write":{"merge":{"posts":{"merge":{"socket":{"set":1}}}}}}`)
	s.shell(`write (path=("posts" "text") value="1")`)
	_, err := s.Write(t.Context(), map[string]any{"posts": map[string]any{"go": 1}})
	must(t, err)
	const seen = `{"seen":{"go":true,"http":true,"socket":true,"text":true}}`
	equal(t, s.read(`{"seen":1}`), seen)

	clock := s.clock()
	s.post("/v1/write", `{"posts":{"bad":1}}`).refused(t, 400, wire.BadWrite, "not that one")
	equal(t, strings.HasPrefix(s.shell(`write (path=("posts" "bad") value="1")`), "error SEMANTICS"), true)
	equal(t, s.clock(), clock)

	restored, before := start(t, server.Config{Triggers: triggers}), runs.Load()
	restored.restoreFrom(s)
	equal(t, restored.read(`{"seen":1}`), seen)
	equal(t, runs.Load(), before)
}

func TestAnIndexAppearsLiveAndStaysWithItsData(t *testing.T) {
	const groups = `{"byAuthor":[{},{}]}`
	folder := t.TempDir()
	s := start(t, server.Config{Data: folder})
	s.write(`{"posts":{"1":{"by":"ann"}}}`)
	stream := s.watch(`{"byAuthor":1}`)
	equal(t, string(stream.next().Data), `{"byAuthor":null}`)
	equal(t, s.read(groups), `{"byAuthor":[]}`)
	must(t, s.Configure(t.Context(), *application(t, "indexes:\n  byAuthor/{by}: {source: posts}")))
	equal(t, string(stream.next().Data), `{"byAuthor":{"ann":{"1":{"$link":["posts","1"]}}}}`)
	equal(t, s.read(groups), `{"byAuthor":[{"$key":"ann"}]}`)

	restored := start(t, server.Config{})
	restored.write(`{"posts":{"9":{"by":"cy"}}}`)
	restored.restoreFrom(s)
	s.stop()
	for _, s := range []*testServer{restored, start(t, server.Config{Data: folder})} {
		s.shell(`write (path=("posts" "2") (<-left name="by" value="bob"))`)
		for _, request := range []string{`write (path=("byAuthor" "bob" "3") value="1")`, `write (path=("byAuthor" "bob") live=false)`, `write (path=("$indexes") live=false)`} {
			equal(t, strings.HasPrefix(s.shell(request), "error SEMANTICS"), true)
		}
		equal(t, s.read(groups), `{"byAuthor":[{"$key":"ann"},{"$key":"bob"}]}`)
	}
}

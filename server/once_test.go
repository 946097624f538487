package server_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestANumberedWriteHasOneEffectEvenAfterADumpIsRestored(t *testing.T) {
	s := start(t, server.Config{})
	const addOne = `{"n":{"$inc":1}}`
	first := s.succeed("/v1/write?client=c&seq=1", addOne).Clock
	s.post("/v1/write?client=c&seq=2", `{"n":{"$if":0}}`).refused(t, http.StatusConflict, wire.Conflict, "/n has changed")
	third := s.succeed("/v1/write?client=c&seq=5", addOne).Clock

	restored := start(t, server.Config{})
	equal(t, restored.shell("restore"+strings.TrimPrefix(s.shell("dump ()"), "ok")), "ok")
	for _, s := range []*testServer{s, restored} {
		equal(t, s.succeed("/v1/write?client=c&seq=1", addOne).Clock, first)
		s.post("/v1/write?client=c&seq=2", addOne).refused(t, http.StatusConflict, wire.Conflict, "/n has changed")
		s.post("/v1/write?client=c&seq=3", addOne).refused(t, http.StatusConflict, wire.Conflict, "was not carried out")
		equal(t, s.succeed("/v1/write?client=c&seq=5", addOne).Clock, third)
		equal(t, s.read(`{"n":1}`), `{"n":2}`)
		s.succeed("/v1/write?client=other&seq=1", addOne)
		equal(t, s.read(`{"n":1}`), `{"n":3}`)
	}
}

func TestANumberedWriteNeedsAClientAndANumber(t *testing.T) {
	s := start(t, server.Config{})
	for parameters, mention := range map[string]string{
		"client=c": "seq", "client=c&seq=0": "seq", "client=c&seq=-1": "seq", "client=c&seq=9223372036854775808": "seq",
		"seq=1": "client", "client=%00&seq=1": "client", "seq=1&client=" + strings.Repeat("c", 129): "client",
	} {
		s.post("/v1/write?"+parameters, `{"n":1}`).refused(t, http.StatusBadRequest, wire.BadRequest, mention)
	}
	equal(t, s.clock(), 0)
}

func TestOutcomesCannotBeWrittenAndAreNoRows(t *testing.T) {
	s := start(t, server.Config{})
	clock := s.succeed("/v1/write?client=c&seq=1", `{"n":1}`).Clock
	for _, form := range []string{`{"$$clients":null}`, `{"$$clients":{"":{"c":1}}}`} {
		s.post("/v1/write", form).refused(t, http.StatusBadRequest, wire.BadWrite, "belong to the server")
	}
	for _, request := range []string{
		`write (path=("$clients") live=false)`, `write (path=("$clients" "" "c") live=false)`,
		`write (path=("$clients" "" "c") value="x")`, `write (path=("$clients" "" "new") value="x")`,
		`write (path=("$clients" "") (<-left name="c" value="x"))`,
	} {
		if reply := s.shell(request); !strings.Contains(reply, "belong to the server") {
			t.Errorf("%s: %s", request, reply)
		}
	}
	equal(t, s.clock(), clock)
	for _, window := range []string{`{}`, `{"first":1}`, `{"last":2}`} {
		equal(t, s.read(`[`+window+`,1]`), `[{"$key":"n","$value":1}]`)
	}
	s.write(`{"$replace":{}}`)
	equal(t, s.succeed("/v1/write?client=c&seq=1", `{"n":1}`).Clock, clock)
	equal(t, s.read(`{"n":1}`), `{"n":null}`)
}

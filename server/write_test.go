package server_test

import (
	"fmt"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestWriteForms(t *testing.T) {
	s := start(t, server.Config{})
	for i, c := range []struct{ name, before, write, want string }{
		{"merge", `{"a":1,"b":{"c":2}}`, `{"b":{"d":3}}`, `{"a":1,"b":{"c":2,"d":3}}`},
		{"scalars", `null`, `{"b":false,"f":1.5,"i":-7,"s":"é\n<"}`, `{"b":false,"f":1.5,"i":-7,"s":"é\n<"}`},
		{"an array is one value", `[1,2,3]`, `[ 4, {"$link": 5} ]`, `[4,{"$link":5}]`},
		{"delete", `{"a":{"b":1},"c":2}`, `{"a":null}`, `{"c":2}`},
		{"an emptied branch stays", `{"a":1}`, `{"a":null}`, `{}`},
		{"an empty merge makes a branch", `null`, `{}`, `{}`},
		{"deleting makes no parents", `null`, `{"a":{"b":null}}`, `null`},
		{"a merge replaces a scalar", `5`, `{"a":1}`, `{"a":1}`},
		{"a scalar replaces a branch", `{"a":1}`, `5`, `5`},
		{"a link", `{"a":1}`, `{"$link":["users","$1"]}`, `{"$link":["users","$1"]}`},
		{"a link is replaced", `{"$link":["x"]}`, `{"$replace":{"a":1}}`, `{"a":1}`},
		{"a whole object", `{"a":1}`, `{"$value":{"$b":null}}`, `{"$value":{"$b":null}}`},
		{"a stored null", `1`, `{"$value":null}`, `{"$value":null}`},
		{"a wrapped scalar", `1`, `{"$value":2}`, `2`},
		{"replace", `{"a":1,"b":{"c":2}}`, `{"$replace":{"b":{"d":3}}}`, `{"b":{"d":3}}`},
		{"increment", `{"a":1,"f":1}`, `{"a":{"$inc":-3},"f":{"$inc":0.5},"new":{"$inc":4}}`, `{"a":-2,"f":1.5,"new":4}`},
		{"bytes", `null`, `{"$bytes":"AAEC/w=="}`, `{"$bytes":"AAEC/w=="}`},
		{"all of int64", `null`, `{"a":9007199254740993,"b":9223372036854775807,"c":-9223372036854775808}`,
			`{"a":9007199254740993,"b":9223372036854775807,"c":-9223372036854775808}`},
		{"floats keep a dot or an exponent", `null`, `{"a":2.0,"b":1e3,"c":100000000000000000000,"d":1e21}`,
			`{"a":2.0,"b":1000.0,"c":100000000000000000000.0,"d":1e+21}`},
		{"odd keys", `null`, `{"😀":1,"～":2,"a":3,"A":4,"__proto__":5,"$$if":6,"":7}`, `{"":7,"$$if":6,"A":4,"__proto__":5,"a":3,"～":2,"😀":1}`},
	} {
		t.Run(c.name, func(t *testing.T) {
			under := func(form string) string { return fmt.Sprintf(`{"%d":%s}`, i, form) }
			s.write(under(c.before))
			equal(t, s.post("/v1/write", under(c.write)).Error.Message, "")
			equal(t, s.read(under("1")), under(c.want))
		})
	}
}

func TestCompareAndSet(t *testing.T) {
	s := start(t, server.Config{})
	seen := s.write(`{"a":{"n":1},"b":{"n":1}}`)
	changed := s.write(`{"b":{"m":2,"n":2}}`)

	s.write(fmt.Sprintf(`{"a":{"$if":%d,"n":2}}`, seen))
	for _, form := range []string{
		`{"c":1,"b":{"$if":%d,"n":3}}`,
		`{"c":1,"b":{"$if":%d}}`,
		`{"c":1,"b":{"n":{"$if":%d,"$inc":1}}}`,
		`{"c":1,"b":{"$if":%d,"$replace":null}}`,
	} {
		s.post("/v1/write", fmt.Sprintf(form, seen)).refused(t, 409, wire.Conflict, "/b")
		// A clock inside a commit has seen none of it.
		s.post("/v1/write", fmt.Sprintf(form, changed-1)).refused(t, 409, wire.Conflict, "/b")
	}
	equal(t, s.read(`{"a":1,"b":1,"c":1}`), `{"a":{"n":2},"b":{"m":2,"n":2},"c":null}`)

	s.write(fmt.Sprintf(`{"c":1,"b":{"$if":%d},"guard":{"$if":0}}`, changed))
	equal(t, s.read(`{"b":1,"c":1,"guard":1}`), `{"b":{"m":2,"n":2},"c":1,"guard":null}`)

	s.write(`{"new":{"$if":0,"$value":1}}`)
	s.post("/v1/write", `{"new":{"$if":0,"$value":2}}`).refused(t, 409, wire.Conflict, "/new")
}

func TestWritesOutliveTheServer(t *testing.T) {
	config := server.Config{Data: t.TempDir()}
	s := start(t, config)
	written := s.write(`{"a":{"b":1}}`)
	s.stop()
	s = start(t, config)
	equal(t, s.read(`{"a":1}`), `{"a":{"b":1}}`)
	equal(t, s.clock(), written)
}

package server_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestABadWriteWritesNothing(t *testing.T) {
	s := start(t, server.Config{})
	before := s.write(`{"link":{"$link":["users","1"]},"max":9223372036854775807,"text":"x","tree":{}}`)
	// A good member sorts first, so that a write that is not atomic would show.
	beside := func(member string) string { return `{"0":1,` + member + `}` }
	for form, mention := range map[string]string{
		``:                                    "empty",
		"{\n\"0\": 1,\n}":                     "line 2",
		`{"0":1} {}`:                          "more text",
		`[1]`:                                 "object",
		`null`:                                "object",
		`{"$link":["a"]}`:                     "object",
		beside(`"0":2`):                       "twice",
		beside("\"a\":\"\xff\""):              "UTF-8",
		beside(`"a":"\ud800"`):                "surrogate",
		beside(`"a\u0000":1`):                 "NUL",
		beside(`"a":9223372036854775809`):     "/a: 9223372036854775809 does not fit",
		beside(`"a":1e999`):                   "range",
		beside(`"a":{"$set":1}`):              `"$$set"`,
		beside(`"a":{"$link":"users/1"}`):     "list of keys",
		beside(`"a":{"$link":["users",1]}`):   "strings",
		beside(`"a":{"$inc":"1"}`):            "number",
		beside(`"a":{"$inc":1,"b":1}`):        "beside keys",
		beside(`"a":{"$inc":1,"$value":1}`):   "exclude",
		beside(`"a":{"$bytes":"!"}`):          "base64",
		beside(`"a":{"$replace":3}`):          "$replace takes",
		beside(`"a":{"$if":-1}`):              "$if takes a clock",
		beside(`"a":{"$if":1000}`):            "in the future",
		beside(`"$$types":1`):                 "/$types",
		beside(`"link":{"name":"x"}`):         "/link: it is a link to /users/1",
		beside(`"text":{"$inc":1}`):           "not a number",
		beside(`"tree":{"$inc":1}`):           "branch",
		beside(`"max":{"$inc":1}`):            "overflows",
		beside(`"a":` + nested(100_000, "1")): "deep",
	} {
		s.post("/v1/write", form).refused(t, 400, wire.BadWrite, mention)
	}
	equal(t, s.clock(), before)
	equal(t, s.read(`{"0":1}`), `{"0":null}`)
}

func TestBadQueries(t *testing.T) {
	s := start(t, server.Config{})
	for form, mention := range map[string]string{
		``:                                     "empty",
		`{"a":`:                                "line 1",
		`1`:                                    "a query is an object",
		`{"a":{"b":0}}`:                        "/a/b: expected 1",
		`{"a\u0000":1}`:                        "NUL",
		`{"a":[{"first":1}]}`:                  "[options, fields]",
		`{"a":[{"first":-1},1]}`:               "whole number",
		`{"a":[{"first":1,"last":1},1]}`:       "not both",
		`{"a":[{"limit":1},1]}`:                `"limit" is not an option`,
		`{"a":[{"after":3},1]}`:                "string",
		`{"$key":1}`:                           `"$$key"`,
		`{"$alias":["a"]}`:                     "needs a name",
		`{"a":{"$query":1}}`:                   "goes with $alias",
		`{"a":[{},{"$alias":["b"],"name":1}]}`: "cannot be an alias",
	} {
		s.post("/v1/read", form).refused(t, 400, wire.BadQuery, mention)
		s.request("GET", "/v1/watch?q="+url.QueryEscape(form), "").refused(t, 400, wire.BadQuery, mention)
	}
	s.request("GET", "/v1/watch", "").refused(t, 400, wire.BadQuery, "parameter q")
}

// A parameter that was dropped would give the present for the past, unnoticed.
func TestBadParameters(t *testing.T) {
	s := start(t, server.Config{})
	for parameters, mention := range map[string]string{
		"asof=":         "whole number",
		"asof=-1":       "whole number",
		"asof=0;":       "percent-encode",
		"asof=%zz":      "percent-encode",
		"asOf=0":        `no parameter "asOf"`,
		"asof=0&asof=1": "more than once",
	} {
		s.post("/v1/read?"+parameters, `{"a":1}`).refused(t, 400, wire.BadRequest, mention)
	}
	s.request("GET", "/v1/watch?q=%7B%7D&asof=0", "").refused(t, 400, wire.BadRequest, `no parameter "asof"`)
	s.post("/v1/write?if=0", `{"a":1}`).refused(t, 400, wire.BadRequest, `no parameter "if"`)
	equal(t, s.clock(), 0)
}

func TestRoutesAndMethods(t *testing.T) {
	s := start(t, server.Config{})
	equal(t, s.request("GET", "/healthz", "").status, 200)
	s.request("GET", "/v2/read", "").refused(t, 404, wire.NotFound, "/v2/read")
	s.request("GET", "/v1/sync", "").refused(t, 400, wire.BadRequest, "websocket")
	for route, allowed := range map[string]string{"/v1/read": "POST", "/v1/write": "POST", "/v1/watch": "GET", "/v1/sync": "GET"} {
		r := s.request("PUT", route, `{}`)
		r.refused(t, 405, wire.BadMethod, "takes "+allowed)
		equal(t, r.header.Get("Allow"), allowed)
	}
}

func TestPagesFromOtherOriginsAreRefused(t *testing.T) {
	s := start(t, server.Config{})
	for _, header := range [][]string{{"Origin", "http://other.test"}, {"Sec-Fetch-Site", "cross-testServer"}, {"Sec-Fetch-Site", "same-testServer"}} {
		for _, route := range []string{"/v1/read", "/v1/write"} {
			s.request("POST", route, `{"a":1}`, header...).refused(t, 403, wire.Forbidden, "another origin")
		}
	}
	s.refusedSocket(http.Header{"Origin": {"http://other.test"}}).refused(t, 403, wire.Forbidden, "another origin")
	equal(t, s.clock(), 0)

	own := "http://" + s.address
	equal(t, s.request("POST", "/v1/write", `{"a":1}`, "Origin", own).status, 200)
	conn, response, err := new(websocket.Dialer).Dial("ws://"+s.address+"/v1/sync", http.Header{"Origin": {own}})
	must(t, err)
	defer response.Body.Close()
	must(t, conn.Close())
}

package server_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

const library = `{
	"users": {"1": {"name": "Orwell"}, "2": {"name": "Huxley"}},
	"posts": {
		"1": {"title": "1984", "author": {"$link": ["users", "1"]}},
		"2": {"title": "Island", "author": {"$link": ["users", "2"]}},
		"3": {"title": "Beowulf", "author": {"$link": ["users", "0"]}}},
	"picks": {"a": {"$link": ["posts", "2"]}, "b": {"$link": ["posts", "9"]}},
	"n": {"a": 1, "b": 2, "c": 3, "d": 4},
	"odd": {"$$price": 5, "empty": {}, "null": {"$value": null}, "raw": {"$bytes": "AP8="}, "whole": {"$value": {"x": [1]}}}}`

func TestQueryForms(t *testing.T) {
	s := start(t, server.Config{})
	written := s.write(library)
	rows := func(keys string) string {
		var list []string
		for _, k := range keys {
			list = append(list, fmt.Sprintf(`{"$key":"%c","$value":%d}`, k, k-'a'+1))
		}
		return `{"n":[` + strings.Join(list, ",") + `]}`
	}
	for _, c := range []struct{ name, query, want string }{
		{"fields through a link", `{"posts":{"1":{"title":1,"author":{"name":1}}}}`, `{"posts":{"1":{"title":"1984","author":{"name":"Orwell"}}}}`},
		{"a subtree keeps its links", `{"posts":{"1":true}}`, `{"posts":{"1":{"author":{"$link":["users","1"]},"title":"1984"}}}`},
		{"absent", `{"posts":{"9":{"title":1},"1":{"year":1}},"none":1}`, `{"posts":{"9":null,"1":{"year":null}},"none":null}`},
		{"a dangling link", `{"posts":{"3":{"author":{"name":1}}}}`, `{"posts":{"3":{"author":null}}}`},
		{"fields of a scalar", `{"n":{"a":{"x":1}}}`, `{"n":{"a":1}}`},
		{"existence", `{"posts":{"1":{},"9":{}}}`, `{"posts":{"1":{},"9":null}}`},
		{"nothing", `{}`, `{}`},
		{"all", `{"n":[{},1]}`, rows("abcd")},
		{"first", `{"n":[{"first":2},1]}`, rows("ab")},
		{"last ascends", `{"n":[{"last":2},1]}`, rows("cd")},
		{"first 0", `{"n":[{"first":0},1]}`, rows("")},
		{"after and before", `{"n":[{"after":"a","before":"d"},1]}`, rows("bc")},
		{"since and until", `{"n":[{"since":"b","until":"c"},1]}`, rows("bc")},
		{"last before", `{"n":[{"last":1,"before":"c"},1]}`, rows("b")},
		{"crossed bounds", `{"n":[{"after":"c","before":"b"},1]}`, rows("")},
		{"a window of nothing", `{"none":[{"first":3},1]}`, `{"none":[]}`},
		{"a window at the root", `[{"first":2},{}]`, `[{"$key":"n"},{"$key":"odd"}]`},
		{"rows through links", `{"picks":[{},{"title":1}]}`, `{"picks":[{"$key":"a","title":"Island"},{"$key":"b","title":null}]}`},
		{"rows that are links", `{"picks":[{"first":1},1]}`, `{"picks":[{"$key":"a","$link":["posts","2"]}]}`},
		{"an alias", `{"me":{"$alias":["users","1"],"name":1}}`, `{"me":{"name":"Orwell"}}`},
		{"an alias through a link", `{"by":{"$alias":["picks","a","author","name"]}}`, `{"by":"Huxley"}`},
		{"two windows of one branch", `{"n":[{"first":1},1],"top":{"$alias":["n"],"$query":[{"last":1},1]}}`,
			`{"n":[{"$key":"a","$value":1}],"top":[{"$key":"d","$value":4}]}`},
		{"a key with a dollar", `{"odd":{"$$price":1}}`, `{"odd":{"$$price":5}}`},
		{"wrapped values", `{"odd":1}`, `{"odd":{"$$price":5,"empty":{},"null":{"$value":null},"raw":{"$bytes":"AP8="},"whole":{"$value":{"x":[1]}}}}`},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := s.post("/v1/read", c.query)
			equal(t, r.Error.Message, "")
			equal(t, string(r.Data), c.want)
			equal(t, r.Clock, written)

			first := s.watch(c.query).next()
			equal(t, string(first.Data), c.want)
			equal(t, first.Clock, written)
		})
	}
}

func TestASubtreeCanBeWrittenBack(t *testing.T) {
	from, to := start(t, server.Config{}), start(t, server.Config{})
	from.write(library)
	const everything = `{"n":1,"odd":1,"picks":1,"posts":1,"users":1}`
	to.write(from.read(everything))
	equal(t, to.read(everything), from.read(everything))
	equal(t, to.read(`{"picks":{"a":{"author":{"name":1}}}}`), `{"picks":{"a":{"author":{"name":"Huxley"}}}}`)
}

func TestReadAsOf(t *testing.T) {
	s := start(t, server.Config{})
	first := s.write(`{"a":{"x":1,"y":1}}`)
	second := s.write(`{"a":{"x":2,"y":2}}`)
	third := s.write(`{"a":null}`)
	for _, c := range []struct {
		asof, clock uint64
		want        string
	}{
		{0, 0, `{"a":null}`},
		{first, first, `{"a":{"x":1,"y":1}}`},
		{second - 1, first, `{"a":{"x":1,"y":1}}`}, // inside a commit
		{second, second, `{"a":{"x":2,"y":2}}`},
		{third, third, `{"a":null}`},
	} {
		r := s.succeed(fmt.Sprint("/v1/read?asof=", c.asof), `{"a":1}`)
		equal(t, string(r.Data), c.want)
		equal(t, r.Clock, c.clock)
	}
	s.post(fmt.Sprint("/v1/read?asof=", third+1), `{"a":1}`).refused(t, 400, wire.BadRequest, "in the future")
}

func TestALinkCycleFailsOnlyTheReadThatMeetsIt(t *testing.T) {
	s := start(t, server.Config{})
	s.write(`{"a":{"$link":["b"]},"b":{"$link":["a"]},"c":1}`)
	s.post("/v1/read", `{"a":{"x":1}}`).refused(t, 422, wire.LinkCycle, "/b -> /a -> /b")
	equal(t, s.read(`{"a":1,"c":1}`), `{"a":{"$link":["b"]},"c":1}`)
}

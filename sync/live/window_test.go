package live_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestWindowsRefillAfterDeletions(t *testing.T) {
	for _, c := range []struct{ window, deleted, want string }{
		{`"first":3`, "a", "bcd"}, {`"first":3`, "b", "acd"}, {`"first":3`, "c", "abd"},
		{`"last":3`, "e", "bcd"}, {`"last":3`, "d", "bce"}, {`"last":3`, "c", "bde"},
		{`"first":9`, "a", "bcde"}, {`"first":9`, "c", "abde"}, {`"first":9`, "e", "abcd"},
		{`"last":9`, "a", "bcde"}, {`"last":9`, "c", "abde"}, {`"last":9`, "e", "abcd"},
		{`"first":2,"after":"a","until":"c"`, "b", "c"}, {`"last":2,"since":"c","before":"e"`, "d", "c"},
	} {
		t.Run(c.window+" without "+c.deleted, func(t *testing.T) {
			w := newWorld(t)
			w.put(`{"rows":{"a":{"n":1},"b":{"n":1},"c":{"n":1},"d":{"n":1},"e":{"n":1}}}`)
			p := w.connect()
			watch := p.watch(`{"rows":[{` + c.window + `},{"n":1}]}`)
			var rows []string
			for _, k := range c.want {
				rows = append(rows, fmt.Sprintf(`{"$key":"%c","n":1}`, k))
			}
			for range 2 {
				w.put(`{"rows":{%q:null}}`, c.deleted)
				p.next()
				p.expect(watch, `{"rows":[`+strings.Join(rows, ",")+`]}`)
				w.put(`{"rows":{%q:{"n":2}}}`, c.deleted)
				p.next()
			}
		})
	}
}

func TestARowThatEntersBringsAllItNeedsAndNothingElse(t *testing.T) {
	w := newWorld(t)
	w.put(`{"users":{"u":{"name":"Ann","age":1},"v":{"name":"Bo"}},
		"posts":{"p":{"title":"P","by":{"$link":["users","u"]}},"q":{"title":"Q","body":"-","by":{"$link":["users","v"]}}},
		"byTime":{"5":{"$link":["posts","p"]}}}`)
	p := w.connect()
	p.watch(`{"byTime":[{"first":2},{"title":1,"by":{"name":1}}]}`)
	w.put(`{"byTime":{"3":{"$link":["posts","q"]}}}`)
	p.expectParts(p.next().Parts, `1 change byTime{3->/posts/q} posts{q{by->/users/v title="Q"}} users{v{name="Bo"}}`)
	w.put(`{"users":{"u":{"name":"Anne","age":2}}}`)
	p.expectParts(p.next().Parts, `1 change users{u{name="Anne"}}`)
}

func TestTheLastRowChangesItsSortKey(t *testing.T) {
	w := newWorld(t)
	w.put(`{"posts":{"a":{"t":1},"b":{"t":2},"c":{"t":3}},
		"byTime":{"1":{"$link":["posts","a"]},"2":{"$link":["posts","b"]},"3":{"$link":["posts","c"]}}}`)
	p := w.connect()
	watch := p.watch(`{"byTime":[{"first":2},{"t":1}]}`)
	w.put(`{"posts":{"b":{"t":9}},"byTime":{"2":null,"9":{"$link":["posts","b"]}}}`)
	p.next()
	p.expect(watch, `{"byTime":[{"$key":"1","t":1},{"$key":"3","t":3}]}`)
	w.put(`{"posts":{"b":{"t":0}},"byTime":{"9":null,"0":{"$link":["posts","b"]}}}`)
	p.next()
	p.expect(watch, `{"byTime":[{"$key":"0","t":0},{"$key":"1","t":1}]}`)
}

package query_test

import (
	"errors"
	"flag"
	"maps"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func drawQuery(t *rapid.T, depth int) (q query.Query) {
	for range rapid.IntRange(1, 3).Draw(t, "nodes") {
		n := query.Node{Key: rapid.SampledFrom([]string{"a", "b"}).Draw(t, "key"), Clock: query.Clock(rapid.IntRange(0, 1).Draw(t, "clock"))}
		switch rapid.IntRange(0, 4).Draw(t, "shape") {
		case 3:
			n.End = "c"
			n.Count = rapid.IntRange(-1, 1).Draw(t, "count")
		case 4:
			n.Alias = key.Path{"x"}
		}
		if depth > 0 && rapid.Bool().Draw(t, "branch") {
			n.Children = drawQuery(t, depth-1)
		} else {
			n.Sum = rapid.IntRange(1, 2).Draw(t, "sum")
			n.Exists = rapid.Bool().Draw(t, "exists")
		}
		q = append(q, n)
	}
	return q
}

// references is the model of a query: a count for each chain from root to leaf.
func references(q query.Query, prefix string, counts map[string]int) map[string]int {
	for _, n := range q {
		children, sum := n.Children, n.Sum
		n.Children = nil
		n.Sum = 0
		chain := prefix + "|" + (query.Query{n}).String()
		if len(children) > 0 {
			references(children, chain, counts)
		} else {
			counts[chain] += sum
		}
	}
	return counts
}

func TestSubtractUndoesAdd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := drawQuery(t, 2), drawQuery(t, 2)
		before := a.String() + b.String()
		sum := a.Add(b)
		if want := references(a, "", references(b, "", map[string]int{})); !maps.Equal(references(sum, "", map[string]int{}), want) {
			t.Fatalf("%s + %s = %s", a, b, sum)
		}
		if back := sum.Subtract(b); back.String() != a.Add().String() {
			t.Fatalf("%s + %s - %[2]s = %s", a, b, back)
		}
		if b.Add(a).String() != sum.String() || len(a.Subtract(sum)) != 0 || a.String()+b.String() != before {
			t.Fatalf("%s and %s", a, b)
		}
	})
}

func TestBuilders(t *testing.T) {
	title := query.Fields("title")
	for want, q := range map[string]query.Query{
		"a a{x}":                     query.Under("a", query.Fields("x")).Add(query.Under("a")),
		"a*2 b":                      query.Fields("b", "a").Add(query.Fields("a")),
		"a a@5":                      query.Fields("a").NotBefore(5).Add(query.Fields("a")),
		"p{[k<..]#10{title}}":        query.Under("p", query.First(10).After("k").Of(title)),
		"[b..f]#-3":                  query.Last(3).Since("b").Until("f").Of(),
		"[c..<d]?":                   query.All().Since("c").After("a").Before("d").Until("x").Keys(),
		`[""<..""]`:                  query.All().After("f").Before("b").Of(),
		"me=/users/1{title}":         query.Alias("me", key.Path{"users", "1"}, title),
		"p{[..]?} users{1{title} 2}": query.Under("p", query.All().Of(query.Alias("me", key.Path{"users", "1"}, title, query.Alias("x", key.Path{"users", "2"})))).NotBefore(3).Plain(),
	} {
		if q.String() != want || q.Check() != nil {
			t.Errorf("got %s (%v), want %s", q, q.Check(), want)
		}
	}
}

func TestJSONForm(t *testing.T) {
	for text, want := range map[string]string{
		`{}`: "",
		`{"posts": {"1": {"title": 1, "author": {"name": true}}}}`:       "posts{1{title author{name}}}",
		`{"p": [{"first": 10, "after": "k"}, {"title": 1}]}`:             "p{[k<..]#10{title}}",
		`{"p": [{"last": 2, "since": "a", "until": "c"}, 1]}`:            "p{[a..c]#-2}",
		`[{"before": "c"}, {}]`:                                          "[..<c]?",
		`{"p": [{"first": 0}, 1], "q": [{"before": ""}, 1]}`:             `p{[""<..""]} q{[""<..""]}`,
		`{"me": {"$alias": ["users", "1"], "name": 1}}`:                  "me=/users/1{name}",
		`{"me": {"$alias": []}}`:                                         "me=/",
		`{"top": {"$query": [{"last": 3}, 1], "$alias": ["p"]}}`:         "top=/p{[..]#-3}",
		`{"$$key": 1, "__proto__": 1, "\ufeff": 1}`:                      `$key __proto__ "\ufeff"`,
		"\ufeff{\r\n\"a\": 1\r\n}\r\n":                                   "a",
		"\xff\xfe{\x00\"\x00\xe9\x00\"\x00:\x001\x00}\x00\r\x00\n\x00":   `"é"`,
		"\xfe\xff\x00{\x00\"\x00\xe9\x00\"\x00:\x001\x00}\x00\r\x00\x0a": `"é"`,
	} {
		if q, err := query.ParseJSON([]byte(text)); err != nil || q.String() != want {
			t.Errorf("%s: got %s, %v; want %s", text, q, err, want)
		}
	}
}

func TestBadJSONNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		``:                                    "empty",
		"{\n  \"a\": 1,\n}":                   "line 2, column 9",
		`{"a": 1} {}`:                         "more text",
		`{"a": 1, "a": 1}`:                    `"a" appears twice`,
		`{"\ud800": 1}`:                       "surrogate",
		"{\"\xe9\": 1}":                       "UTF-8",
		"{\x00}\x00":                          "UTF-16",
		`1`:                                   "a query is an object",
		`{"a": {"b": 0}}`:                     "at /a/b: expected 1",
		`{"a\u0000": 1}`:                      "NUL",
		`{"a": [{"first": 1}]}`:               "[options, fields]",
		`{"a": [{"first": 1, "last": 1}, 1]}`: "not both",
		`{"a": [{"first": -1}, 1]}`:           "first must be a whole number",
		`{"a": [{"last": "3"}, 1]}`:           "last must be a whole number",
		`{"a": [{"first": 1.5}, 1]}`:          "not 1.5",
		`{"a": [{"after": 5}, 1]}`:            "after must be a key",
		`{"a": [{"after": "\u0000"}, 1]}`:     "NUL",
		`{"a": [{"limit": 5}, 1]}`:            `"limit" is not an option`,
		`{"a": [{}, {"$alias": ["b"]}]}`:      "cannot be an alias",
		`{"a": {"$alias": "b"}}`:              "a path is a list",
		`{"a": {"$alias": [1]}}`:              "are strings",
		`{"a": {"$query": 1}}`:                "goes with $alias",
		`{"$alias": ["a"]}`:                   "needs a name",
		`{"$key": 1}`:                         `"$$key"`,
		strings.Repeat(`{"a":`, 129) + "1" + strings.Repeat("}", 129): "nested more than 128",
		strings.Repeat(`[`, 100000):                                   "nested more than",
	} {
		if _, err := query.ParseJSON([]byte(text)); !errors.Is(err, query.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

func TestCheckRefusesMalformedNodes(t *testing.T) {
	for want, n := range map[string]query.Node{
		"ends before it starts": {Key: "b", End: "a"},
		"not a range":           {Key: "a", Count: 1},
		"cannot have an alias":  {End: "a", Alias: key.Path{}},
		"negative sum":          {Key: "a", Sum: -1},
		"UTF-8":                 {End: "\xfe"},
	} {
		if err := n.Under(key.Path{"p"}).Check(); !errors.Is(err, query.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

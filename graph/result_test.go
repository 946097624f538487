package graph_test

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

const library = `..
	byTime{t1->/posts/1 t2->/posts/gone t3->/posts/2}
	posts{1{title="1984" author->/users/1 at="2026-01-02T03:04:05Z" tags=json"[\"a\"]"} 2{title="<Emma>"}}
	users{1{name="Ann" age=40}}
	odd{$x=1 big=9007199254740993 bin=bytes"\x00\xff" empty{} f=2.0 nil=null obj=json"{\"a\":1}"}`

func TestJSONHasTheShapeOfTheQuery(t *testing.T) {
	for q, want := range map[string]string{
		`{}`: `{}`,
		`{"posts": {"1": {"title": 1, "author": {"name": 1}, "no": 1}, "9": {"title": 1}}}`: `{"posts":{"1":{"title":"1984","author":{"name":"Ann"},"no":null},"9":null}}`,
		`{"byTime": [{"last": 2}, {"title": 1}]}`:                                           `{"byTime":[{"$key":"t2","title":null},{"$key":"t3","title":"<Emma>"}]}`,
		`{"byTime": [{"first": 1}, 1], "none": [{}, 1]}`:                                    `{"byTime":[{"$key":"t1","$link":["posts","1"]}],"none":[]}`,
		`{"byTime": {"t2": {"title": 1}, "t1": {}}}`:                                        `{"byTime":{"t2":null,"t1":{}}}`,
		`{"users": [{}, [{"first": 1}, 1]]}`:                                                `{"users":[{"$key":"1","$value":[{"$key":"age","$value":40}]}]}`,
		`{"me": {"$alias": ["posts", "1", "author", "name"]}, "users": {"1": 1}}`:           `{"me":"Ann","users":{"1":{"age":40,"name":"Ann"}}}`,
		`{"top": {"$alias": ["posts"], "$query": [{"after": "1"}, {}]}}`:                    `{"top":[{"$key":"2"}]}`,
		`[{"last": 1}, {"1": {"age": {"x": 1}}}]`:                                           `[{"$key":"users","1":{"age":40}}]`,
		`{"odd": 1}`:                     `{"odd":{"$$x":1,"big":9007199254740993,"bin":{"$bytes":"AP8="},"empty":{},"f":2.0,"nil":{"$value":null},"obj":{"$value":{"a":1}}}}`,
		`{"odd": [{"since": "nil"}, 1]}`: `{"odd":[{"$key":"nil","$value":null},{"$key":"obj","$value":{"a":1}}]}`,
	} {
		if got, err := parse(t, library).JSON(parseQuery(t, q)); err != nil || string(got) != want {
			t.Errorf("%s:\n got %s, %v\nwant %s", q, got, err, want)
		}
	}
}

func TestResultsThatCannotBeShaped(t *testing.T) {
	if _, err := parse(t, "a{x=1}").JSON(query.Fields("a")); !errors.Is(err, graph.ErrIncomplete) {
		t.Error("unknown passed for absent:", err)
	}
	if _, err := parse(t, "..").JSON(query.Fields("a").Add(query.All().Of())); !errors.Is(err, query.ErrInvalid) {
		t.Error(err)
	}
}

type user struct {
	Name string
	Age  uint8 `json:"age,omitempty"`
}

type dated struct{ At time.Time }

type post struct {
	ID string `winnow:"$key"`
	dated
	Title  string
	Author *user
	Tags   []string
	Draft  bool `winnow:"-"`
}

func decode[T any](t *testing.T, path key.Path, rows *query.Window) (value T, want query.Node, err error) {
	t.Helper()
	want, err = graph.QueryFor[T](rows)
	if err == nil {
		err = parse(t, library).Decode(path, want, &value)
	}
	return value, want, err
}

func TestAStructIsTheQueryAndTheResult(t *testing.T) {
	type page struct {
		Posts []post              `winnow:"byTime,first=2"`
		Links map[string]key.Path `winnow:"links,alias=byTime,last=1"`
		Me    user                `winnow:"me,alias=users/1"`
		Odd   any
	}
	got, want, err := decode[page](t, nil, nil)
	if q := want.Children.String(); q != "byTime{[..]#2{at title author{name age} tags}} links=/byTime{[..]#-1} me=/users/1{name age} odd" {
		t.Error(q)
	}
	ann := user{"Ann", 40}
	expected := page{
		Posts: []post{{ID: "t1", dated: dated{time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}, Title: "1984", Author: &ann, Tags: []string{"a"}}, {ID: "t2"}},
		Links: map[string]key.Path{"t3": {"posts", "2"}},
		Me:    ann,
		Odd: map[string]any{
			"$x": int64(1), "big": int64(1<<53 + 1), "bin": []byte{0, 255}, "empty": map[string]any{},
			"f": 2.0, "nil": nil, "obj": json.RawMessage(`{"a":1}`),
		},
	}
	if err != nil || !reflect.DeepEqual(got, expected) {
		t.Errorf("got %+v, %v", got, err)
	}
	if names, _, err := decode[[]string](t, key.Path{"posts", "1", "author"}, new(query.Last(1))); err != nil || !reflect.DeepEqual(names, []string{"Ann"}) {
		t.Error(names, err)
	}
	if missing, _, err := decode[*user](t, key.Path{"users", "2"}, nil); missing != nil || err != nil {
		t.Error(missing, err)
	}
}

func TestTypesThatDoNotFit(t *testing.T) {
	type loop struct{ Next *loop }
	type twice struct {
		A int
		B int `winnow:"a"`
	}
	type typo struct {
		Rows []int `winnow:",frist=1"`
	}
	errorOf := func(_ any, _ query.Node, err error) error { return err }
	for want, err := range map[string]error{
		`/users/1/name is the string "Ann", which cannot be read into int`: errorOf(decode[struct{ Name int }](t, key.Path{"users", "1"}, nil)),
		"/odd/big is the integer":  errorOf(decode[int32](t, key.Path{"odd", "big"}, nil)),
		"/users is a branch":       errorOf(decode[string](t, key.Path{"users"}, nil)),
		"is the link /users/1":     errorOf(decode[string](t, key.Path{"posts", "1", "author"}, nil)),
		"contains itself":          errorOf(decode[loop](t, nil, nil)),
		"already has the key":      errorOf(decode[twice](t, nil, nil)),
		`"frist" is not an option`: errorOf(decode[typo](t, nil, nil)),
		"a window needs a slice":   errorOf(decode[user](t, nil, new(query.All()))),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestGoValuesAndJSONGiveTheSameWrite(t *testing.T) {
	type obj = map[string]any
	for text, value := range map[string]any{
		`{"p": {"k": {"at": "0001-01-01T00:00:00Z", "title": "T", "author": {"name": "Bo"}, "tags": ["a"]}}}`: obj{"p": []post{{ID: "k", Title: "T", Author: &user{Name: "Bo"}, Tags: []string{"a"}}}},
		`{"a": null, "b": {"$link": ["u", "1"]}, "c": {"$bytes": "AP8="}, "$$d": {"$value": null}}`:           obj{"a": (*user)(nil), "b": key.Path{"u", "1"}, "c": []byte{0, 255}, "$d": graph.Value{}},
		`{"a": {"$inc": 2, "$if": 7}, "b": {"$replace": {}}, "c": {"$if": 0}}`:                                obj{"a": graph.Increment(graph.Int(2)).If(7), "b": graph.Merge(map[string]graph.Write{}).Replacing(), "c": graph.Write{}.If(0)},
		`{"a": {"$value": { "x": 1 }}, "b": -9223372036854775808, "c": 0.1, "d": 100000000000000000000}`:      obj{"a": json.RawMessage(`{"x":1}`), "b": math.MinInt64, "c": float32(0.1), "d": 1e20},
		`{"a": {"$replace": null, "$if": 3}, "b": {"$value": 5}}`:                                             obj{"a": graph.Delete().If(3), "b": uint(5)},
	} {
		want, err := graph.ParseWrite([]byte(text))
		got, err2 := graph.WriteOf(value)
		if err := errors.Join(err, err2, got.Check()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %+v\nwant %+v", text, err, got, want)
		}
	}
}

func TestBadWritesNameTheCause(t *testing.T) {
	check := func(w graph.Write, err error) error {
		if err != nil {
			return err
		}
		return w.Check()
	}
	fromJSON := func(text string) error { return check(graph.ParseWrite([]byte(text))) }
	fromGo := func(v any) error { return check(graph.WriteOf(map[string]any{"a": v})) }
	loop := map[string]any{}
	loop["a"] = loop
	for want, err := range map[string]error{
		"the root is a branch":            fromJSON(`[1]`),
		"line 1, column 7":                fromJSON(`{"a": }`),
		"/a/b: 9223372036854775808 does":  fromJSON(`{"a": {"b": 9223372036854775808}}`),
		"beyond the range":                fromJSON(`{"a": 1e999}`),
		"$inc: expected a number":         fromJSON(`{"a": {"$inc": "1"}}`),
		"$link: a path is a list":         fromJSON(`{"a": {"$link": "b"}}`),
		"base64":                          fromJSON(`{"a": {"$bytes": "*"}}`),
		"$if takes a clock":               fromJSON(`{"a": {"$if": "1"}}`),
		"$replace takes an object":        fromJSON(`{"a": {"$replace": 1}}`),
		"$inc and $value exclude":         fromJSON(`{"a": {"$inc": 1, "$value": 1}}`),
		"$inc cannot stand beside":        fromJSON(`{"a": {"$inc": 1, "b": 1}}`),
		`"$$set"`:                         fromJSON(`{"a": {"$set": 1}}`),
		`"b\x00": a key cannot`:           fromJSON(`{"a": {"b\u0000": 1}}`),
		"NaN is not a finite number":      fromGo(math.NaN()),
		"valid UTF-8":                     fromGo("\xff"),
		"in a link: a key cannot":         fromGo(key.Path{"a\x00b"}),
		"18446744073709551615 does not":   fromGo(uint64(math.MaxUint64)),
		"unsupported type: chan":          fromGo(make(chan int)),
		"at most 128 keys":                fromGo(loop),
		`two rows have the key "k"`:       fromGo([]post{{ID: "k"}, {ID: "k"}}),
		"an increment must be a number, ": fromGo(graph.Increment(graph.String("1"))),
	} {
		if !errors.Is(err, graph.ErrInvalidWrite) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

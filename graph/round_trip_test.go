package graph_test

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// roundTrip checks what is stored for a value, and that it is read back the same.
func roundTrip[T any](t *testing.T, value T, stored string) {
	t.Helper()
	w, err := graph.WriteOf(map[string]T{"v": value})
	if err != nil {
		t.Fatal(err)
	}
	g := graph.New(graph.Range(key.Min, key.Max, 0)).Predict(w)
	if text, err := g.JSON(query.Fields("v")); err != nil || string(text) != `{"v":`+stored+"}" {
		t.Errorf("%T is stored as %s, %v; want %s", value, text, err, stored)
	}
	var got T
	want, err := graph.QueryFor[T](nil)
	if err == nil {
		err = g.Decode(key.Path{"v"}, want, &got)
	}
	if err != nil || !reflect.DeepEqual(got, value) {
		t.Errorf("%T: got %+v, %v; want %+v", value, got, err, value)
	}
}

type Audit struct {
	By   string
	Note string
}

type Keyed struct {
	ID string `winnow:"$key"`
}

type Chain struct {
	*Chain
	N int
}

func TestEmbeddedStructsFollowGosRules(t *testing.T) {
	type pointing struct {
		*Audit
		N int
	}
	roundTrip(t, pointing{&Audit{"ann", "x"}, 1}, `{"by":"ann","n":1,"note":"x"}`)
	roundTrip(t, pointing{nil, 1}, `{"n":1}`)
	roundTrip(t, Chain{N: 1}, `{"n":1}`)

	type hidingAfter struct {
		Audit
		Note int
	}
	type hidingBefore struct {
		Note int
		Audit
	}
	roundTrip(t, hidingAfter{Audit{By: "ann"}, 7}, `{"by":"ann","note":7}`)
	roundTrip(t, hidingBefore{7, Audit{By: "ann"}}, `{"by":"ann","note":7}`)

	type row struct {
		*Keyed
		N int
	}
	roundTrip(t, []row{{&Keyed{"k"}, 1}}, `{"k":{"n":1}}`)
	if _, err := graph.WriteOf([]row{{nil, 1}}); err == nil {
		t.Error("a row without a key was written")
	}
}

func TestJSONTypesComeBackAsTheyWereWritten(t *testing.T) {
	type raw struct{ Object, Null, Text, Absent json.RawMessage }
	roundTrip(t, raw{Object: []byte(`{"a":1}`), Null: []byte("null"), Text: []byte(`"x"`)},
		`{"null":{"$value":null},"object":{"$value":{"a":1}},"text":"x"}`)
	roundTrip(t, map[string]json.RawMessage{"k": []byte(`{"$value":1}`)}, `{"k":{"$value":{"$value":1}}}`)
	roundTrip(t, json.Number("9007199254740993"), "9007199254740993")
	roundTrip(t, json.Number("2.5"), "2.5")
	roundTrip(t, []any{json.Number("9007199254740993"), "a"}, `[9007199254740993,"a"]`)
}

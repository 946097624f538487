package wire_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// The TypeScript client runs the same file, in client/js/test/vectors.test.ts.
// Graphs are in the notation of [graph.Parse], with their nodes in order.
type vectors struct {
	Order []string
	Keys  []struct {
		Value typedValue
		Key   string
	}
	Put []struct{ Held, Change, Result string }
	Get []struct {
		Graph, Known         string
		NotBefore            graph.Clock
		Cycle                bool
		Query, Unknown, Data json.RawMessage
	}
	Predict []struct {
		Graph, Result string
		Write         json.RawMessage
	}
	// A request without Wire is refused.
	Requests []struct{ Query, Write, Wire json.RawMessage }
	Branches []struct {
		Graph string
		Wire  json.RawMessage
	}
}

// A typedValue has one member, or none for null.
type typedValue struct {
	Bool   *bool
	Int    *int64
	Float  *string
	Time   *time.Time
	String *string
	Tuple  *[]typedValue
}

func (v typedValue) key() string {
	switch {
	case v.Bool != nil && *v.Bool:
		return key.True
	case v.Bool != nil:
		return key.False
	case v.Int != nil:
		return key.Int(*v.Int)
	case v.Float != nil:
		f, _ := strconv.ParseFloat(*v.Float, 64) // A malformed number gives a wrong key, which fails the test.
		return key.Float(f)
	case v.Time != nil:
		return key.Time(*v.Time)
	case v.String != nil:
		return key.String(*v.String)
	case v.Tuple != nil:
		var keys []string
		for _, item := range *v.Tuple {
			keys = append(keys, item.key())
		}
		return key.Tuple(keys...)
	}
	return key.Null
}

func loadVectors(t *testing.T) (v vectors) {
	t.Helper()
	text, err := os.ReadFile("testdata/vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&v); err != nil {
		t.Fatal(err)
	}
	return v
}

func readOf(q query.Query) []byte {
	return wire.JSON.AppendRequests(nil, wire.Request{Op: wire.OpRead, ID: 1, Query: q.Plain()})
}

func TestKeyVectors(t *testing.T) {
	v := loadVectors(t)
	if len(v.Order) == 0 || !slices.IsSorted(v.Order) {
		t.Errorf("%q do not ascend", v.Order)
	}
	for _, c := range v.Keys {
		expectBytes(t, []byte(c.Value.key()), c.Key)
	}
}

func TestPutVectors(t *testing.T) {
	for _, c := range loadVectors(t).Put {
		g := payload(t, c.Held).Graph
		g.Put(payload(t, c.Change).Graph)
		expectBytes(t, []byte(g.String()), c.Result)
	}
}

func TestGetVectors(t *testing.T) {
	for _, c := range loadVectors(t).Get {
		q, err := query.ParseJSON(c.Query)
		if err != nil {
			t.Fatal(err)
		}
		known, unknown, err := payload(t, c.Graph).Graph.Get(q.Plain().NotBefore(c.NotBefore))
		if errors.Is(err, graph.ErrCycle) != c.Cycle {
			t.Errorf("%s of %s: got %v", c.Query, c.Graph, err)
		}
		if err != nil {
			continue
		}
		expectBytes(t, []byte(known.String()), c.Known)
		expectBytes(t, readOf(unknown), fmt.Sprintf(`[{"op":"read","id":1,"query":%s}]`, c.Unknown))
		data, _ := known.JSON(q) // An incomplete result has no data, and neither has its vector.
		expectBytes(t, data, string(c.Data))
	}
}

func TestPredictVectors(t *testing.T) {
	for _, c := range loadVectors(t).Predict {
		w, err := graph.ParseWrite(c.Write)
		if err != nil {
			t.Fatal(err)
		}
		expectBytes(t, []byte(payload(t, c.Graph).Graph.Predict(w).String()), c.Result)
	}
}

func TestRequestVectors(t *testing.T) {
	for _, c := range loadVectors(t).Requests {
		var got []byte
		if q, err := query.ParseJSON(c.Query); err == nil {
			got = readOf(q)
		} else if w, err := graph.ParseWrite(c.Write); err == nil && w.Check() == nil {
			got = wire.JSON.AppendRequests(nil, wire.Request{Op: wire.OpWrite, ID: 1, Write: w})
		}
		expectBytes(t, got, string(c.Wire))
	}
}

func TestBranchVectors(t *testing.T) {
	for _, c := range loadVectors(t).Branches {
		got := wire.JSON.AppendFrame(nil, &wire.Frame{Parts: []wire.Part{{ID: 1, Change: payload(t, c.Graph)}}})
		expectBytes(t, got, fmt.Sprintf(`{"clock":0,"token":"","parts":[{"id":1,"change":%s}]}`, c.Wire))
	}
}

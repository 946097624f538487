package wire_test

import (
	"flag"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "300")
}

var (
	codecs   = []wire.Codec{wire.MessagePack, wire.JSON}
	keys     = []string{"", "\x01", "a", "a\x01", "a\x01\x01", "$b", `"`, "__proto__", "～", "😀"}
	anyKey   = rapid.SampledFrom(keys)
	anyEnd   = rapid.SampledFrom(append(slices.Clone(keys[1:]), key.Max))
	anyClock = rapid.Map(rapid.Int64Min(0), func(n int64) graph.Clock { return graph.Clock(n) })
	anyID    = rapid.Uint64Range(1, math.MaxInt64)
	anyValue = rapid.OneOf(
		rapid.Just(graph.Value{}), rapid.Map(rapid.Bool(), graph.Bool), rapid.Map(rapid.Int64(), graph.Int),
		rapid.Map(rapid.Float64(), graph.Float), rapid.Map(rapid.String(), graph.String), rapid.Map(rapid.SliceOf(rapid.Byte()), graph.Bytes),
		rapid.Map(rapid.SliceOfN(anyKey, 0, 3), func(path []string) graph.Value { return graph.Link(path...) }),
		rapid.Map(rapid.SampledFrom([]string{`[]`, `{"link":[1e400,"\n"]}`}), func(text string) graph.Value {
			v, _ := graph.ParseValue([]byte(text))
			return v
		}),
	)
)

func drawQuery(t *rapid.T, depth int) (q query.Query) {
	for range rapid.IntRange(0, depth).Draw(t, "nodes") {
		n := query.Node{Key: anyKey.Draw(t, "key"), Children: drawQuery(t, depth-1), Sum: 1}
		if end := anyEnd.Draw(t, "end"); end >= n.Key {
			n.End = end
			n.Count = rapid.IntMin(-math.MaxInt).Draw(t, "count")
		}
		n.Exists = n.Children == nil && rapid.Bool().Draw(t, "exists")
		q = append(q, n)
	}
	return q
}

func drawWrite(t *rapid.T, depth int, greatest graph.Op) graph.Write {
	w := graph.Write{Op: graph.Op(rapid.IntRange(0, int(greatest)).Draw(t, "op"))}
	switch w.Op {
	case graph.OpMerge, graph.OpReplace:
		w.Children = map[string]graph.Write{}
		for range rapid.IntRange(0, depth).Draw(t, "children") {
			w.Children[anyKey.Draw(t, "key")] = drawWrite(t, depth-1, graph.OpIncrement)
		}
	case graph.OpSet:
		w.Value = anyValue.Draw(t, "value")
	case graph.OpIncrement:
		w.Value = graph.Int(rapid.Int64().Draw(t, "by"))
	}
	w.Unchanged = rapid.Ptr(anyClock, true).Draw(t, "if")
	return w
}

var anyRequest = rapid.Custom(func(t *rapid.T) wire.Request {
	r := wire.Request{ID: anyID.Draw(t, "id")}
	r.Op = rapid.SampledFrom([]wire.Op{wire.OpWrite, wire.OpWatch, wire.OpRead, wire.OpHello, wire.OpUnwatch}).Draw(t, "op")
	switch r.Op {
	case wire.OpWrite:
		r.Write = drawWrite(t, 3, graph.OpReplace)
	case wire.OpRead, wire.OpWatch:
		r.Query = drawQuery(t, 3)
	}
	if r.Op == wire.OpWatch || r.Op == wire.OpHello {
		r.Resume = wire.ResumeToken(rapid.String().Draw(t, "resume"))
	}
	return r
})

func TestRequestsSurviveTheTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(anyRequest, 1, 3).Draw(t, "requests")
		for _, c := range codecs {
			message := c.AppendRequests([]byte("prefix"), want...)[len("prefix"):]
			if got, err := c.DecodeRequests(message); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%q gives %+v, %v", message, got, err)
			}
		}
	})
}

func drawGraph(t *rapid.T, depth int) *graph.Graph {
	g := new(graph.Graph)
	for range rapid.IntRange(0, 2*depth).Draw(t, "nodes") {
		k := anyKey.Draw(t, "key")
		switch rapid.IntRange(0, 3).Draw(t, "kind") {
		case 0:
			g.PutAt(nil, graph.Range(k, anyEnd.Draw(t, "end"), 0))
		case 1:
			g.PutAt(nil, graph.Leaf(k, anyValue.Draw(t, "value"), 0))
		case 2:
			g.PutAt(nil, graph.Absent(k, 0))
		default:
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: drawGraph(t, depth-1)})
		}
	}
	return g
}

var anyFrame = rapid.Custom(func(t *rapid.T) *wire.Frame {
	f := &wire.Frame{
		Clock: anyClock.Draw(t, "clock"), Token: wire.ResumeToken(rapid.String().Draw(t, "token")), Reset: rapid.Bool().Draw(t, "reset"),
		Heartbeat: time.Duration(rapid.Uint16().Draw(t, "heartbeat")) * time.Millisecond, MaxMessage: rapid.IntMin(0).Draw(t, "size"),
		Parts: []wire.Part{
			{ID: anyID.Draw(t, "id"), Result: &wire.Payload{Graph: drawGraph(t, 3)}},
			{ID: 2, Change: &wire.Payload{Graph: drawGraph(t, 2)}},
			{ID: 3, Written: new(anyClock.Draw(t, "written"))},
			{Err: &wire.Error{Code: "later_code", Message: rapid.String().Draw(t, "message")}},
		},
	}
	fewer := rapid.IntRange(0, len(f.Parts)).Draw(t, "fewer")
	f.Parts = f.Parts[:len(f.Parts)-fewer]
	return f
})

func describe(f *wire.Frame) string {
	text := fmt.Sprintf("%d %q %t %v %d", f.Clock, f.Token, f.Reset, f.Heartbeat, f.MaxMessage)
	for _, p := range f.Parts {
		text += fmt.Sprintf("; %d ", p.ID)
		switch {
		case p.Result != nil:
			text += "result " + p.Result.Graph.String()
		case p.Change != nil:
			text += "change " + p.Change.Graph.String()
		case p.Written != nil:
			text += fmt.Sprint("written ", *p.Written)
		case p.Err != nil:
			text += fmt.Sprintf("%s %q", p.Err.Code, p.Err.Message)
		}
	}
	return text
}

func TestFramesSurviveTheTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := anyFrame.Draw(t, "frame")
		// The second time, the payloads are already encoded.
		for _, c := range slices.Repeat(codecs, 2) {
			message := c.AppendFrame(nil, want)
			if got, err := c.DecodeFrame(message); err != nil || describe(got) != describe(want) {
				t.Fatalf("%q gives %s, %v; want %s", message, describe(got), err, describe(want))
			}
		}
	})
}

func TestTheDeepestWritesAndQueriesFit(t *testing.T) {
	path := slices.Repeat([]string{"k"}, key.MaxDepth)
	for _, c := range codecs {
		got, err := c.DecodeRequests(c.AppendRequests(nil,
			wire.Request{Op: wire.OpWrite, ID: 1, Write: graph.Set(graph.Link("a")).At(path...)},
			wire.Request{Op: wire.OpRead, ID: 2, Query: query.Node{Key: "k", Exists: true}.Under(path[1:])},
		))
		if err != nil || got[0].Err != nil || got[1].Err != nil {
			t.Errorf("%s: %v, %+v", c.Subprotocol(), err, got)
		}
	}
}

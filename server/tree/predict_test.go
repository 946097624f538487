package tree_test

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// drawEdge returns a write that the server treats specially, or refuses.
func drawEdge(t *rapid.T) graph.Write {
	return rapid.SampledFrom([]graph.Write{
		{}, graph.Set(graph.Value{}), graph.Set(graph.Bool(true)), graph.Set(graph.Bytes([]byte{0})), graph.Set(graph.Float(math.MaxFloat64)),
		graph.Increment(graph.Float(0.5)), graph.Increment(graph.Float(math.MaxFloat64)),
		graph.Increment(graph.Int(math.MaxInt64)), graph.Increment(graph.Int(math.MinInt64)),
	}).Draw(t, "edge").At(rapid.SliceOfN(anyKey, 0, 1).Draw(t, "path")...)
}

func TestAPredictionFromTheWholeTreeIsWhatTheServerDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := open(t)
		whole := func(g *graph.Graph) *graph.Graph {
			known, unknown, err := g.Get(query.All().Of())
			f.must(err)
			if len(unknown) > 0 {
				t.Fatalf("%v lacks %v", g, unknown)
			}
			return known
		}
		read := func() *graph.Graph {
			g, err := f.Latest().Read(t.Context(), nil, query.All().Of())
			f.must(err)
			return g.Stamp(0)
		}
		for range 40 {
			w := drawChildren(t, 3)
			switch rapid.IntRange(0, 9).Draw(t, "kind") {
			case 0, 1, 2:
				w.Children[anyKey.Draw(t, "key")] = drawEdge(t)
			case 3:
				w = w.Replacing()
			case 4:
				w.Children["$mine"] = drawWrite(t, 1)
			}
			before := read()
			unchanged := before.String()
			predicted := before.Predict(w)
			_, err := f.try(w)
			if got, want := whole(predicted).String(), whole(read()).String(); got != want {
				t.Fatalf("from %v the prediction is\n%s, and the server has\n%s, after %v", before, got, want, err)
			}
			if before.String() != unchanged {
				t.Fatalf("predicting changed %s to %v", unchanged, before)
			}
		}
	})
}

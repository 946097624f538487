package live

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/sync/cache"
)

// A firstRead is the first result of a watch. Its session reads it without the hub's lock.
type firstRead struct {
	answer, inputs *graph.Graph
	questions      questions
	// verdictInputs has what each verdict has read.
	verdictInputs map[verdict.Key]*graph.Graph
	// granted are the questions whose verdicts are true, with the last one asked first.
	granted []*question
}

func (w *watch) read(ctx context.Context, view *cache.View) (*firstRead, error) {
	r := new(firstRead)
	var err error
	if w.judge == nil {
		r.answer, r.inputs, err = read(ctx, w.viewer, view, w.query)
		return r, err
	}
	if err := view.CheckDepth(w.query); err != nil {
		return nil, err
	}
	r.verdictInputs = map[verdict.Key]*graph.Graph{}
	r.answer, r.inputs, err = w.judge.Read(ctx, view, w.query, func(ctx context.Context, q verdict.Question, place key.Path) (bool, error) {
		return r.questions.ask(q, place, func(q *question) (bool, error) {
			holds, inputs, err := w.judge.Decide(ctx, view, q.Question)
			r.verdictInputs[q.key] = inputs
			if holds {
				r.granted = append(r.granted, q)
			}
			return holds, err
		})
	})
	slices.Reverse(r.granted)
	return r, err
}

// size returns the bytes of the answer and of all inputs.
func (r *firstRead) size() int {
	size := r.answer.Size() + r.inputs.Size()
	for _, inputs := range r.verdictInputs {
		size += inputs.Size()
	}
	return size
}

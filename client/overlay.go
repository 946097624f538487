package client

import (
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// The overlay makes results show the client's writes before the server has committed
// them. The server's data is never changed for this. When a reader asks for a result,
// the client applies the writes to a copy of that data, and runs the query on the copy.
// The copy is called a prediction. Rolling back a refused write therefore takes no more
// than removing the write from the queue.
//
// A write belongs in the overlay until the server's data includes it. The write's answer
// cannot mark that point, because after a reconnect the effect may arrive before the
// answer, and an increment would then show twice. So each frame names the last write
// that it reflects, in Frame.Settled. That write and the ones before it are settled, and
// the overlay consists of the unsettled writes.
//
// A watch that is not live is behind the last frame, so it also lacks the writes that
// have been settled since its clock. It keeps them in watch.missedWrites until the
// server answers it.
//
// A write can make a query need data from outside its own result, as when it changes a
// link, or deletes a row from a window. A prediction therefore starts from the results
// of all the watches that are at the same clock. Data that none of them holds is shown
// as absent.

// predict returns a copy of g with the writes applied. All clocks in g must be zero.
func predict(g *graph.Graph, writes []*Pending) *graph.Graph {
	for _, p := range writes {
		g = g.Predict(p.write)
	}
	return g
}

// overlay returns the answer to q in a prediction, and whether it differs from the
// server's answer.
func overlay(answer, predicted *graph.Graph, q query.Query) (_ *graph.Graph, differs bool) {
	known, unknown, err := predicted.Get(q)
	if err == nil && len(unknown) > 0 {
		// Treat what the client does not know as absent.
		known, _, err = known.Closed().Get(q)
	}
	// If a write makes a cycle of links, the server reports that once it has committed
	// the write. Until then the reader sees the server's answer.
	if err != nil || graph.Diff(answer, known).Empty() {
		return answer, false
	}
	return known, true
}

// writesMissingFrom returns, in order, the client's writes that w's result does not
// reflect. The caller holds c.mu.
func (c *Client) writesMissingFrom(w *watch) []*Pending {
	unsettled := c.queue.unsettled()
	if len(w.missedWrites) == 0 {
		return unsettled
	}
	missed := slices.DeleteFunc(slices.Clone(w.missedWrites), func(p *Pending) bool {
		// After a reset a write can be unsettled again, and it must not be applied twice.
		unsettledAgain := len(unsettled) > 0 && p.seq >= unsettled[0].seq
		return p.err != nil || unsettledAgain
	})
	return append(missed, unsettled...)
}

// predictionFor returns all that the watches hold at w's clock, with the writes applied.
// The answer is w's own. The caller holds c.mu.
func (c *Client) predictionFor(w *watch, answer *graph.Graph, writes []*Pending) *graph.Graph {
	if !w.state.live() {
		known := c.unionOfResults(func(other *watch) bool { return other.state.stale() && other.clock == w.clock })
		known.Put(answer)
		return predict(known, writes)
	}
	// All live watches lack the same writes, so they share one prediction.
	if c.livePrediction == nil {
		c.livePrediction = predict(c.liveResults(), writes)
	}
	return c.livePrediction
}

// settleWrites takes the writes up to seq out of the overlay, except for the watches
// that the server has yet to answer. After a reset, seq may be lower than it was. The
// caller holds c.mu.
func (c *Client) settleWrites(seq uint64) {
	before := c.queue.unsettled()
	c.queue.settled = seq
	after := c.queue.unsettled()
	newlySettled := before[:max(0, len(before)-len(after))]
	for _, w := range c.watches {
		if !w.state.hasResult() || w.state.live() {
			continue
		}
		for _, p := range newlySettled {
			if !slices.Contains(w.missedWrites, p) {
				w.missedWrites = append(w.missedWrites, p)
			}
		}
	}
	c.overlayChanged()
}

// overlayChanged makes each watch's reader check whether its result has changed. The
// caller holds c.mu.
func (c *Client) overlayChanged() {
	c.livePrediction = nil
	c.unsaved = true
	for _, w := range c.watches {
		w.view.dirty = true
		if len(c.queue.unsettled()) > 0 || w.view.status.Pending {
			w.wake()
		}
	}
	c.broadcast()
}

package explain

import (
	"cmp"
	"context"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Request is a user's query or write.
type Request struct {
	// Claims are nil for a client without a token.
	Claims access.Claims
	// One of Query and Write is set, to the JSON form.
	Query, Write []byte
	// Now is the time of the write's commit. If it is zero, that is the present.
	Now time.Time
}

// Explanation is what a request comes to, and why.
type Explanation struct {
	// User is empty for a client without a token.
	User string `json:"user"`
	// Unrestricted says that no read or write rule applies to the user.
	Unrestricted bool `json:"unrestricted"`
	// Result is the JSON that a query gives. It is text so that its numbers stay exact.
	Result string `json:"result,omitzero"`
	// Refusal is nil for a request that succeeds.
	Refusal   *wire.Error          `json:"refusal"`
	Decisions []*decision.Decision `json:"decisions"`
	// Omitted counts the decisions that there was no room for.
	Omitted int `json:"omitted"`
}

// Run explains a request under the gate's policy. It returns an error if the request is
// malformed or the server cannot run it.
func Run(ctx context.Context, t *tree.Tree, gate *access.Gate, r Request) (*Explanation, error) {
	if (r.Query == nil) == (r.Write == nil) {
		return nil, wire.BadRequest.Errorf("give either a query or a write")
	}
	if !gate.Authenticates() {
		r.Claims = nil // such a server takes no notice of tokens
	}
	trace := new(decision.Trace)
	viewer, err := gate.Trace(r.Claims, trace)
	if err != nil {
		return nil, wire.BadRequest.Errorf("a token with these claims is refused: %v", err)
	}
	e := &Explanation{User: r.Claims.Subject(), Unrestricted: viewer.RequireAdmin("") == nil}
	if r.Query != nil {
		err = e.read(ctx, t, viewer, r.Query)
	} else {
		err = e.write(ctx, t, viewer, r)
	}
	if err != nil {
		return nil, err
	}
	e.Decisions = trace.Decisions
	e.Omitted = trace.Omitted
	return e, nil
}

func (e *Explanation) read(ctx context.Context, t *tree.Tree, viewer *access.Viewer, form []byte) error {
	q, err := query.ParseJSON(form)
	if err != nil {
		return err
	}
	answer, err := live.Read(ctx, viewer, t.Latest(), q.Plain())
	if err != nil {
		return e.noteRefusal(err)
	}
	result, err := answer.JSON(q)
	e.Result = string(result)
	return e.noteRefusal(err)
}

func (e *Explanation) write(ctx context.Context, t *tree.Tree, viewer *access.Viewer, r Request) error {
	w, err := graph.ParseWrite(r.Write)
	if err != nil {
		return err
	}
	trial := write.NewRequest(viewer.Author(), w)
	if trial.Refusal != nil {
		return trial.Refusal
	}
	trial.TrialTime = cmp.Or(r.Now, time.Now())
	_, err = t.Apply(ctx, trial).Wait()
	return e.noteRefusal(err)
}

// noteRefusal keeps an error that is the answer to the request, and returns any other.
func (e *Explanation) noteRefusal(err error) error {
	if err == nil {
		return nil
	}
	refusal := wire.ErrorOf(err)
	if refusal.Code == wire.Unavailable || refusal.Code == wire.Internal {
		return err
	}
	e.Refusal = refusal
	return nil
}

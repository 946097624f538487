package vertex

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

// maxResultBytes keeps a short request from asking for more than fits in memory.
const maxResultBytes = 256 << 20

// An attempt is one run of a request, on one view or in one commit.
type attempt struct {
	*request
	api    *API
	ctx    context.Context
	viewer *access.Viewer
	// bypassesRules is true if no access rule applies to the viewer.
	bypassesRules bool
	// root is the whole tree, unfiltered by the rules, because a node's permissions apply even
	// when the rules hide them.
	root tree.Node
	txn  *tree.Txn // nil for a view
	// before is the root as it was before the attempt's first write. Until that write it is an
	// absent node.
	before tree.Node

	user string // the logged-in user, or empty
	// ownedEntries holds the node ids of the users and groups that this request has created
	// or set a password for.
	ownedEntries map[string]bool

	index      int // the position of the running action in the request
	depth      int // how deeply added actions are nested
	writeCount int // the number of writes so far
	// outcomeChecks holds, for each write, the rules that judge the state after the request.
	outcomeChecks []func() error
	// allowed caches the result of writesAllowed until the next write.
	allowed     *bool
	resultBytes int
	// err is the first fatal error. It ends the attempt even if an added action ignores it,
	// and nothing is written once it is set.
	err error
}

func (a *API) newAttempt(ctx context.Context, r *request, v *access.Viewer, root tree.Node, x *tree.Txn) *attempt {
	v = v.Via("vertex")
	return &attempt{
		request:       r,
		api:           a,
		ctx:           ctx,
		viewer:        v,
		bypassesRules: v.RequireAdmin("") == nil,
		root:          root,
		txn:           x,
		ownedEntries:  map[string]bool{},
	}
}

// An actionError says which of a request's actions failed.
type actionError struct {
	error
	index int
}

func (e *actionError) Unwrap() error { return e.error }

func (t *attempt) run() ([]json.RawMessage, error) {
	if err := t.logIn(); err != nil {
		return nil, err
	}
	results := make([]json.RawMessage, len(t.actions))
	for i, action := range t.actions {
		var err error
		t.index = i
		results[i], err = t.do(action)
		if err != nil {
			return nil, &actionError{err, i}
		}
	}
	if err := t.checkOutcome(); err != nil {
		return nil, err
	}
	if t.secrets.hasPending() {
		return nil, errRetry
	}
	return results, nil
}

// do runs one action and returns its result as JSON.
func (t *attempt) do(action jsonform.Value) (json.RawMessage, error) {
	writesBefore := t.writeCount
	result, err := t.dispatch(action)
	err = cmp.Or(t.failure(), err)
	var encoded json.RawMessage
	if err == nil {
		encoded, err = json.Marshal(result)
	}
	if err != nil && t.writeCount != writesBefore {
		// The action is half done, so the request must fail even if a caller ignores the error.
		t.fail(err)
	}
	return encoded, err
}

// dispatch finds an action by its name and runs it.
func (t *attempt) dispatch(action jsonform.Value) (result any, _ error) {
	name := nameOf(action)
	if known, ok := builtIn[name]; ok {
		args := &arguments{Value: action}
		perform := known.parse(t, args)
		if args.err != nil {
			return nil, args.err
		}
		return perform()
	}
	if added, ok := t.api.options.Actions[name]; ok {
		return t.call(added, action)
	}
	if member(action, "do").Kind == jsonform.Null {
		return nil, errors.New(`an action is a dictionary with its name under "do", such as {"do": "ls", "path": []}`)
	}
	return nil, fmt.Errorf("invalid api method api_%.200s", name)
}

// fail records a fatal error, unless err is nil or an earlier error is recorded.
func (t *attempt) fail(err error) { t.err = cmp.Or(t.err, err) }

// failure returns the error that stops the attempt, if any. Reads made after that error may
// have given wrong answers.
func (t *attempt) failure() error { return cmp.Or(t.err, t.root.Err(), t.before.Err(), t.ctx.Err()) }

// countResult counts text against maxResultBytes, and returns the text unchanged.
func (t *attempt) countResult(text string) string {
	const overhead = 16
	t.resultBytes += len(text) + overhead
	if t.resultBytes > maxResultBytes {
		t.fail(fmt.Errorf("the results have more than %d bytes; ask for less at a time", maxResultBytes))
	}
	return text
}

// has reports whether a path of the tree exists and the rules let the viewer see it.
func (t *attempt) has(path key.Path) bool { return t.root.Get(path...).Exists() && t.isVisible(path) }

// isVisible reports whether the rules let the viewer see a path that is known to exist.
func (t *attempt) isVisible(path key.Path) bool {
	if t.bypassesRules {
		return true
	}
	if t.failure() != nil {
		return false
	}
	seen := t.isVisibleIn(t.root, path)
	// Some rules judge only the state at the end of a request. A request could therefore make
	// a forbidden write that reveals a path, read the path, and undo the write. To prevent
	// that, the request's writes change what is visible only while the rules would allow those
	// writes.
	if t.before.Get(path...).Exists() && t.isVisibleIn(t.before, path) != seen && !t.writesAllowed() {
		return !seen
	}
	return seen
}

func (t *attempt) isVisibleIn(root tree.Node, path key.Path) bool {
	seen, err := t.viewer.Sees(t.ctx, root, path)
	t.fail(err)
	return seen
}

// writesAllowed reports whether the rules would allow the request if it wrote nothing more.
func (t *attempt) writesAllowed() bool {
	if t.allowed == nil {
		t.allowed = new(t.checkOutcome() == nil)
	}
	return *t.allowed
}

// checkOutcome runs the rules that judge the state after the writes.
func (t *attempt) checkOutcome() error {
	for _, check := range t.outcomeChecks {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

// beginWrite prepares for one write and reports whether the write may go ahead. On a read-only
// view it asks for a retry in a commit.
func (t *attempt) beginWrite() bool {
	if t.txn == nil {
		t.writes = true
		t.fail(errRetry)
	} else if t.writeCount == 0 {
		t.before = t.txn.At(t.txn.View().Clock()).Root()
	}
	t.writeCount++
	t.allowed = nil
	return t.failure() == nil
}

// put writes at a path of the tree, if the rules allow it.
func (t *attempt) put(path key.Path, w graph.Write) {
	if !t.beginWrite() {
		return
	}
	index := t.index
	check, err := t.txn.StepAs(t.viewer.Author(), w.At(path...))
	t.fail(err)
	t.outcomeChecks = append(t.outcomeChecks, func() error {
		if err := check(); err != nil {
			return &actionError{err, index}
		}
		return nil
	})
}

// putAsServer writes with the server's own rights, which paths under $vertex require.
func (t *attempt) putAsServer(path key.Path, w graph.Write) {
	if t.beginWrite() {
		t.fail(t.txn.ServerStep(w.At(path...)))
	}
}

// text returns the value at a path of the tree, ignoring the rules.
func (t *attempt) text(path key.Path) (_ string, found bool) {
	if v, found := t.root.Get(path...).Value(); found {
		return v.Text(), true
	}
	return "", false
}

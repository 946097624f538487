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
	// unlimited says that no rule applies to the viewer.
	unlimited bool
	// root is the tree whatever the rules say: permissions hold even if they are hidden.
	root tree.Node
	txn  *tree.Txn // nil for a view
	// before is the root ahead of the first write, and absent until then.
	before tree.Node

	user string // who has logged in
	// founded are the users and groups, by node, that the request has made its own.
	founded map[string]bool

	index, depth int // of the action that is running, and of its calls
	steps        int // writes so far
	confirms     []func() error
	// allowed is the rules' verdict on the writes so far, once it has been asked for.
	allowed     *bool
	resultBytes int
	// err ends the attempt, whatever an added action makes of it. With it, nothing
	// more is written.
	err error
}

func (a *API) newAttempt(ctx context.Context, r *request, v *access.Viewer, root tree.Node, x *tree.Txn) *attempt {
	v = v.Via("vertex")
	return &attempt{request: r, api: a, ctx: ctx, viewer: v, unlimited: v.RequireAdmin("") == nil, root: root, txn: x, founded: map[string]bool{}}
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
	if err := t.confirm(); err != nil {
		return nil, err
	}
	if t.secrets.lacking() {
		return nil, errAgain
	}
	return results, nil
}

func (t *attempt) do(action jsonform.Value) (json.RawMessage, error) {
	var result any
	var err error
	name, steps := nameOf(action), t.steps
	if known, ok := builtIn[name]; ok {
		args := &arguments{Value: action}
		perform := known.parse(t, args)
		err = args.err
		if err == nil {
			result, err = perform()
		}
	} else if added, ok := t.api.options.Actions[name]; ok {
		result, err = t.call(added, action)
	} else if member(action, "do").Kind == jsonform.Null {
		err = errors.New(`an action is a dictionary with its name under "do", such as {"do": "ls", "path": []}`)
	} else {
		err = fmt.Errorf("invalid api method api_%.200s", name)
	}
	var encoded json.RawMessage
	err = cmp.Or(t.failure(), err)
	if err == nil {
		encoded, err = json.Marshal(result)
	}
	if err != nil && t.steps != steps {
		t.fail(err) // half of it is done
	}
	return encoded, err
}

func (t *attempt) fail(err error) { t.err = cmp.Or(t.err, err) }

// failure returns why the attempt cannot go on. What it has read since may be wrong.
func (t *attempt) failure() error { return cmp.Or(t.err, t.root.Err(), t.before.Err(), t.ctx.Err()) }

// spend accounts for text that goes into a result.
func (t *attempt) spend(text string) string {
	const overhead = 16
	t.resultBytes += len(text) + overhead
	if t.resultBytes > maxResultBytes {
		t.fail(fmt.Errorf("the results have more than %d bytes; ask for less at a time", maxResultBytes))
	}
	return text
}

// has reports whether something is at a path of the tree, and the rules show it.
func (t *attempt) has(path key.Path) bool { return t.root.Get(path...).Exists() && t.sees(path) }

// sees is has for what is known to be there.
func (t *attempt) sees(path key.Path) bool {
	if t.failure() != nil || t.unlimited {
		return t.unlimited
	}
	seen := t.seesIn(t.root, path)
	// The rules judge only the end of a request, so it could lift one for a while with a
	// write that they would refuse, read, and take the write back.
	if t.before.Get(path...).Exists() && t.seesIn(t.before, path) != seen && !t.couldEnd() {
		return !seen
	}
	return seen
}

func (t *attempt) seesIn(root tree.Node, path key.Path) bool {
	seen, err := t.viewer.Sees(t.ctx, root, path)
	t.fail(err)
	return seen
}

// couldEnd reports whether the rules would allow the request if it wrote no more.
func (t *attempt) couldEnd() bool {
	if t.allowed == nil {
		t.allowed = new(t.confirm() == nil)
	}
	return *t.allowed
}

// confirm asks the rules that look at the outcome of the writes.
func (t *attempt) confirm() error {
	for _, confirm := range t.confirms {
		if err := confirm(); err != nil {
			return err
		}
	}
	return nil
}

func (t *attempt) canStep() bool {
	if t.txn == nil {
		t.writes = true
		t.fail(errAgain)
	} else if t.steps == 0 {
		t.before = t.txn.At(t.txn.View().Clock()).Root()
	}
	t.steps++
	t.allowed = nil
	return t.failure() == nil
}

// put writes at a path of the tree, if the rules allow it.
func (t *attempt) put(path key.Path, w graph.Write) {
	if !t.canStep() {
		return
	}
	index := t.index
	confirm, err := t.txn.StepAs(t.viewer.Author(), w.At(path...))
	t.fail(err)
	t.confirms = append(t.confirms, func() error {
		if err := confirm(); err != nil {
			return &actionError{err, index}
		}
		return nil
	})
}

// putAsServer writes under $vertex.
func (t *attempt) putAsServer(path key.Path, w graph.Write) {
	if t.canStep() {
		t.fail(t.txn.ServerStep(w.At(path...)))
	}
}

// text returns the value at a path of the tree, whatever the rules say.
func (t *attempt) text(path key.Path) (_ string, found bool) {
	if v, found := t.root.Get(path...).Value(); found {
		return v.Text(), true
	}
	return "", false
}

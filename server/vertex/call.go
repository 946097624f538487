package vertex

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"

	"github.com/winnow-sync/winnow/query/jsonform"
)

// Action is an action that a program adds to the built-in ones. Its result is sent as JSON,
// and an error fails the request. It may hold up all other writes, so it must be quick and
// must not call the server. It may run more than once for a request, and only the last run
// counts, so it must make all of its changes through its Call.
type Action func(*Call) (result any, _ error)

// Call is one run of an [Action]. It is valid until the action returns.
type Call struct {
	// User is the name of the logged-in user, or empty.
	User string

	attempt *attempt
	action  jsonform.Value
}

// Args are the members of an action besides "do".
type Args map[string]any

// Context returns a context that ends when the request's time limit is reached.
func (c *Call) Context() context.Context { return c.attempt.ctx }

// Decode reads the action's members, as [json.Unmarshal] does.
func (c *Call) Decode(into any) error { return json.Unmarshal(c.action.JSON(), into) }

// Do runs another action as part of the request, with the same rights, and decodes its
// result unless into is nil. If that action fails after it has begun to write, the
// request fails, whatever the caller does.
func (c *Call) Do(name string, args Args, into any) error {
	members := Args{}
	maps.Copy(members, args)
	members["do"] = name
	text, err := json.Marshal(members)
	if err != nil {
		return err
	}
	action, err := jsonform.Parse(text)
	if err != nil {
		return err
	}
	result, err := c.attempt.do(action)
	if err != nil || into == nil {
		return err
	}
	return json.Unmarshal(result, into)
}

// maxCallDepth stops an action that follows a cycle before the stack runs out.
const maxCallDepth = 1000

func (t *attempt) call(run Action, action jsonform.Value) (result any, err error) {
	if t.depth == maxCallDepth {
		t.fail(fmt.Errorf("actions call each other more than %d deep", maxCallDepth))
		return nil, t.err
	}
	t.depth++
	defer func() {
		t.depth--
		if failure := recover(); failure != nil {
			t.api.options.Logger.Error("a vertex action panicked", "action", nameOf(action), "panic", failure)
			t.fail(errors.New("the action failed; see the server's log"))
		}
	}()
	result, err = run(&Call{t.user, t, action})
	if err != nil {
		// Drop the error's chain, so that Answer cannot mistake it for a failure of the server.
		return nil, errors.New(err.Error())
	}
	// Marshalling may run the program's code too, so it happens under the recover above.
	encoded, err := json.Marshal(result)
	return json.RawMessage(encoded), err
}

package vertex_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/vertex"
)

// relay runs the action under "to" with its own members, and returns any error as text.
func relay(c *vertex.Call) (result any, _ error) {
	var args vertex.Args
	if err := c.Decode(&args); err != nil {
		return nil, err
	}
	if err := c.Do(args["to"].(string), args, &result); err != nil {
		result = err.Error()
	}
	return result, nil
}

func TestAddedActionsArePartOfTheRequest(t *testing.T) {
	nobody := start(t, server.Config{VertexActions: map[string]vertex.Action{
		"relay":  relay,
		"whoami": func(c *vertex.Call) (any, error) { return c.User, c.Context().Err() },
		"refuse": func(*vertex.Call) (any, error) { return nil, errors.New("not today") },
		"odd":    func(*vertex.Call) (any, error) { return make(chan int), nil },
	}})
	nobody.do(`{do:'relay', to:'mk', path:['_internal','users','ann','password'], meta:{data:'pw'}}, ` + annsHome)
	ann := nobody.as("ann", "pw")
	ann.expectResults(`{do:'relay', to:'whoami'}, {do:'relay', to:'mk', path:['home','a']}, {do:'relay', to:'ls', path:['home']}`, `'ann',null,['a']`)
	nobody.expectResults(`{do:'whoami'}, {do:'relay', to:'ls', path:['home']}`, `'','`+noRead+` /home'`)

	const first = `{do:'relay', to:'mk', path:['undone']}, `
	for action, message := range map[string]string{
		`{do:'refuse'}`:            "not today",
		`{do:'odd'}`:               "unsupported type",
		`{do:'relay', to:1}`:       "see the server's log",
		`{do:'relay', to:'relay'}`: "more than 1000 deep",
		`{do:'relay', to:'mk', path:['half'], meta:{_mode:'bad'}}`: "_mode must be",
	} {
		ann.expectError(first+action, message)
	}
	ann.expectResults(`{do:'ls', path:[]}`, `['_internal','home']`)
}

func TestAnAddedActionCannotReplaceABuiltInOne(t *testing.T) {
	data := t.TempDir()
	for name, action := range map[string]vertex.Action{"mk": relay, "none": nil} {
		if _, err := server.Open(server.Config{Data: data, VertexActions: map[string]vertex.Action{name: action}}); err == nil || !strings.Contains(err.Error(), `action "`+name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

package vertex

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/query/jsonform"
)

// A request holds the state that is shared by all attempts at one HTTP request.
type request struct {
	actions []jsonform.Value
	secrets *secrets
	writes  bool
}

var errEmpty = errors.New("no json found in request")

func parseRequest(body []byte) (jsonform.Value, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return jsonform.Value{}, errEmpty
	}
	actions, err := jsonform.Parse(body)
	if err != nil {
		return jsonform.Value{}, err
	}
	if actions.Kind != jsonform.Array {
		return actions, errors.New(`a request is a list of actions, such as [{"do": "ls", "path": []}]`)
	}
	return actions, nil
}

// minSyncDelay is the shortest delay, in seconds, that leaves an unhurried commit enough time
// to wait for other commits and then be synced.
const minSyncDelay = 0.1

// allowsDelayedSync reports whether the request may be answered before it is on disk. It may
// if it has a sync action, and every sync action allows at least minSyncDelay.
func (r *request) allowsDelayedSync() bool {
	hasSync := false
	for _, action := range r.actions {
		if nameOf(action) != "sync" {
			continue
		}
		args := arguments{Value: action}
		if args.delay() < minSyncDelay {
			return false
		}
		hasSync = true
	}
	return hasSync
}

// member returns the named member of an object, or a null with that name.
func member(object jsonform.Value, name string) jsonform.Value {
	for _, m := range object.Items {
		if object.Kind == jsonform.Object && m.Name == name {
			return m
		}
	}
	return jsonform.Value{Name: name, Kind: jsonform.Null}
}

func nameOf(action jsonform.Value) string { return member(action, "do").Text }

// arguments reads the members of an action, and records the first error.
type arguments struct {
	jsonform.Value
	err error
}

func (a *arguments) get(name string) jsonform.Value { return member(a.Value, name) }

// reject records that v is not what it must be, unless there is an earlier error.
func (a *arguments) reject(v jsonform.Value, what string) {
	if a.err == nil {
		a.err = fmt.Errorf("%.80q must be %s", v.Name, what)
	}
}

// text converts a value to a string as JavaScript does, except that a list or an object
// becomes JSON, because JavaScript's conversion would lose its content.
func (a *arguments) text(v jsonform.Value) string {
	switch v.Kind {
	case jsonform.Null:
		a.reject(v, "a string")
	case jsonform.Number:
		// Integers keep all of their digits.
		if f, err := strconv.ParseFloat(v.Text, 64); err == nil && strings.ContainsAny(v.Text, ".eE") {
			shortest, _ := json.Marshal(f) // Marshal cannot fail for a finite number.
			return string(shortest)
		}
	case jsonform.Array, jsonform.Object:
		var compact bytes.Buffer
		_ = json.Compact(&compact, []byte(v.Text)) // The text has already been parsed, so it is valid.
		return compact.String()
	}
	return v.Text
}

func (a *arguments) name(v jsonform.Value) string {
	if v.Kind == jsonform.Array || v.Kind == jsonform.Object {
		a.reject(v, "a string")
	}
	return a.text(v)
}

func (a *arguments) slot(argument string) string { return a.name(a.get(argument)) }

// path returns an argument that is a list of names. It drops the first name if that is empty.
func (a *arguments) path(argument string) (names []string) {
	const form = `a list of names, such as ["a", "b"]`
	v := a.get(argument)
	if v.Kind != jsonform.Array {
		a.reject(v, form)
	}
	for i, item := range v.Items {
		if item.Kind != jsonform.String && item.Kind != jsonform.Number {
			a.reject(v, form)
		} else if name := a.text(item); name != "" || i > 0 {
			names = append(names, name)
		}
	}
	return names
}

func (a *arguments) object(argument string) jsonform.Value {
	v := a.get(argument)
	if v.Kind != jsonform.Object && v.Kind != jsonform.Null {
		a.reject(v, "a dictionary")
	}
	return v
}

// amount returns a non-negative number, which may be given as a string. It returns the
// fallback for null.
func (a *arguments) amount(v jsonform.Value, fallback float64) float64 {
	if v.Kind == jsonform.Null {
		return fallback
	}
	f, err := strconv.ParseFloat(v.Text, 64)
	if err != nil || f < 0 || math.IsNaN(f) {
		a.reject(v, "a number that is not negative")
		return 0
	}
	return f
}

// delay returns the number of seconds by which a sync action allows the disk write to be
// delayed.
func (a *arguments) delay() float64 {
	fallback := a.amount(a.get("in"), 0)
	return a.amount(a.get("dt"), fallback)
}

// isTruthy converts a value to a boolean as JavaScript does.
func isTruthy(v jsonform.Value) bool {
	switch v.Kind {
	case jsonform.Null:
		return false
	case jsonform.Bool:
		return v.Text == "true"
	case jsonform.Number:
		f, _ := strconv.ParseFloat(v.Text, 64) // A number that is out of range parses as infinity.
		return f != 0
	}
	return v.Text != ""
}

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

// A request is what lasts from one attempt to the next.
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
	} else if actions.Kind != jsonform.Array {
		return actions, errors.New(`a request is a list of actions, such as [{"do": "ls", "path": []}]`)
	}
	return actions, nil
}

// leastDelay, in seconds, leaves room for an unhurried commit to linger and be synced.
const leastDelay = 0.1

// canWait reports whether the request may be answered before it is on disk.
func (r *request) canWait() (can bool) {
	for _, action := range r.actions {
		if nameOf(action) != "sync" {
			continue
		}
		can = (&arguments{Value: action}).delay() >= leastDelay
		if !can {
			break
		}
	}
	return can
}

func member(object jsonform.Value, name string) jsonform.Value {
	for _, m := range object.Items {
		if object.Kind == jsonform.Object && m.Name == name {
			return m
		}
	}
	return jsonform.Value{Name: name, Kind: jsonform.Null}
}

func nameOf(action jsonform.Value) string { return member(action, "do").Text }

// arguments reads the members of an action, and keeps the first fault among them.
type arguments struct {
	jsonform.Value
	err error
}

func (a *arguments) get(name string) jsonform.Value { return member(a.Value, name) }

func (a *arguments) expect(v jsonform.Value, what string) {
	if a.err == nil {
		a.err = fmt.Errorf("%.80q must be %s", v.Name, what)
	}
}

// text returns a value as JavaScript would make a string of it, except that a list or
// an object stays JSON, where that would lose it.
func (a *arguments) text(v jsonform.Value) string {
	switch v.Kind {
	case jsonform.Null:
		a.expect(v, "a string")
	case jsonform.Number:
		// Integers keep all of their digits.
		if f, err := strconv.ParseFloat(v.Text, 64); err == nil && strings.ContainsAny(v.Text, ".eE") {
			shortest, _ := json.Marshal(f) // it is finite
			return string(shortest)
		}
	case jsonform.Array, jsonform.Object:
		var compact bytes.Buffer
		_ = json.Compact(&compact, []byte(v.Text)) // it has been parsed
		return compact.String()
	}
	return v.Text
}

func (a *arguments) name(v jsonform.Value) string {
	if v.Kind == jsonform.Array || v.Kind == jsonform.Object {
		a.expect(v, "a string")
	}
	return a.text(v)
}

func (a *arguments) slot(argument string) string { return a.name(a.get(argument)) }

// path returns a list of names, without an empty first one.
func (a *arguments) path(argument string) (names []string) {
	const form = `a list of names, such as ["a", "b"]`
	v := a.get(argument)
	if v.Kind != jsonform.Array {
		a.expect(v, form)
	}
	for i, item := range v.Items {
		if item.Kind != jsonform.String && item.Kind != jsonform.Number {
			a.expect(v, form)
		} else if name := a.text(item); name != "" || i > 0 {
			names = append(names, name)
		}
	}
	return names
}

func (a *arguments) object(argument string) jsonform.Value {
	v := a.get(argument)
	if v.Kind != jsonform.Object && v.Kind != jsonform.Null {
		a.expect(v, "a dictionary")
	}
	return v
}

// amount returns a number, which may be in a string, or the fallback for null.
func (a *arguments) amount(v jsonform.Value, fallback float64) float64 {
	if v.Kind == jsonform.Null {
		return fallback
	}
	f, err := strconv.ParseFloat(v.Text, 64)
	if err != nil || f < 0 || math.IsNaN(f) {
		a.expect(v, "a number that is not negative")
		return 0
	}
	return f
}

// delay returns the seconds that a sync allows.
func (a *arguments) delay() float64 { return a.amount(a.get("dt"), a.amount(a.get("in"), 0)) }

// isSet tells a flag's meaning as JavaScript does.
func isSet(v jsonform.Value) bool {
	switch v.Kind {
	case jsonform.Null:
		return false
	case jsonform.Bool:
		return v.Text == "true"
	case jsonform.Number:
		f, _ := strconv.ParseFloat(v.Text, 64) // beyond its range, it is infinite
		return f != 0
	}
	return v.Text != ""
}

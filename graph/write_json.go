package graph

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// ParseWrite reads the JSON form of a write, which docs/queries.md describes.
// Errors match [ErrInvalidWrite].
func ParseWrite(text []byte) (Write, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		return Write{}, fmt.Errorf("%w: %w", ErrInvalidWrite, err)
	}
	return parseWrite(form, nil)
}

func parseWrite(form jsonform.Value, path key.Path) (Write, error) {
	switch form.Kind {
	case jsonform.Null:
		return Delete(), nil
	case jsonform.Object:
		return parseObject(form, path)
	}
	v, err := valueOf(form)
	if err != nil {
		return Write{}, InvalidWrite(path, err)
	}
	return Set(v), nil
}

func parseObject(form jsonform.Value, path key.Path) (w Write, err error) {
	var operator *jsonform.Value
	var unchanged *Clock
	w = Merge(make(map[string]Write, len(form.Items)))
	for _, member := range form.Items {
		k, isKey := key.FromMember(member.Name)
		switch {
		case isKey:
			w.Children[k], err = parseWrite(member, append(path, k))
			if err != nil {
				return w, err
			}
		case member.Name == "$if":
			clock, err := strconv.ParseUint(member.String(), 10, 64)
			if err != nil {
				return w, InvalidWrite(path, fmt.Errorf("$if takes a clock, which is a whole number, not %s", member))
			}
			unchanged = new(Clock(clock))
		case leafOperators[member.Name] == nil && member.Name != "$replace":
			return w, InvalidWrite(path, fmt.Errorf("%.80q is not $link, $value, $replace, $inc, $bytes or $if; write a key that starts with $ as %.80q", member.Name, "$"+member.Name))
		case operator != nil:
			return w, InvalidWrite(path, fmt.Errorf("%s and %s exclude each other", operator.Name, member.Name))
		default:
			operator = &member
		}
	}
	switch {
	case operator != nil && len(w.Children) > 0:
		return w, InvalidWrite(path, fmt.Errorf("%s cannot stand beside keys", operator.Name))
	case operator != nil:
		w, err = parseOperator(*operator, path)
	case unchanged != nil && len(w.Children) == 0:
		w = Write{} // $if alone checks its path and writes nothing.
	}
	// The operand of $replace may have a $if of its own. The earlier clock is the stricter.
	if unchanged != nil && (w.Unchanged == nil || *unchanged < *w.Unchanged) {
		w.Unchanged = unchanged
	}
	return w, err
}

func parseOperator(operator jsonform.Value, path key.Path) (Write, error) {
	if operator.Name == "$replace" {
		return parseReplace(operator, path)
	}
	w, err := leafOperators[operator.Name](operator)
	if err != nil {
		return w, InvalidWrite(path, fmt.Errorf("%s: %w", operator.Name, err))
	}
	return w, nil
}

func parseReplace(operand jsonform.Value, path key.Path) (Write, error) {
	w, err := parseWrite(operand, path)
	if err != nil {
		return w, err
	}
	switch w.Op {
	case OpMerge, OpKeep: // An object with only $if is parsed as OpKeep.
		w.Op = OpReplace
	case OpDelete:
	default:
		return w, InvalidWrite(path, fmt.Errorf("$replace takes an object of children, or null, not %s", operand))
	}
	return w, nil
}

// leafOperators has the parser for each operator that writes a leaf.
var leafOperators = map[string]func(jsonform.Value) (Write, error){
	"$link": func(form jsonform.Value) (Write, error) {
		path, err := form.Path()
		return Set(Link(path...)), err
	},
	"$value": func(form jsonform.Value) (Write, error) {
		v, err := valueOf(form)
		return Set(v), err
	},
	"$inc": func(form jsonform.Value) (Write, error) {
		if form.Kind != jsonform.Number {
			return Write{}, fmt.Errorf("expected a number, not %s", form)
		}
		v, err := ParseNumber(form.Text)
		return Increment(v), err
	},
	"$bytes": func(form jsonform.Value) (Write, error) {
		b, err := base64.StdEncoding.DecodeString(form.Text)
		if err != nil || form.Kind != jsonform.String {
			err = errors.New("expected a string of standard base64, with padding")
		}
		return Set(Bytes(b)), err
	},
}

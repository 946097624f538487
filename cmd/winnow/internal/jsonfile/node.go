package jsonfile

import (
	"fmt"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// node emits the leaves and empty branches of the next value.
func (r *reader) node(path key.Path, emit func(record.Record) error) error {
	if len(path) > key.MaxDepth {
		return r.errorf("the tree is at most %d keys deep", key.MaxDepth)
	}
	if r.PeekKind() != '{' {
		v, err := r.value(path)
		if err != nil {
			return err
		}
		return emit(record.Record{Path: path, Write: graph.Set(v), Line: r.line()})
	}
	if _, err := r.ReadToken(); err != nil {
		return err
	}
	name, err := r.name()
	if err != nil {
		return err
	}
	return r.members(path, name, emit)
}

func (r *reader) value(path key.Path) (v graph.Value, err error) {
	if r.PeekKind() == '"' {
		token, err := r.ReadToken()
		return graph.String(token.String()), err
	}
	text, err := r.ReadValue()
	if err != nil {
		return v, err
	}
	if text.Kind() == '0' {
		v, err = graph.ParseNumber(string(text))
	} else {
		v, err = graph.ParseValue(text)
	}
	if err != nil {
		err = r.errorf("in the value at %.200s: %w", path, err)
	}
	return v, err
}

// name reads the name of the next member, or nil at the end of the object.
func (r *reader) name() (*string, error) {
	token, err := r.ReadToken()
	if err != nil || token.Kind() == '}' {
		return nil, err
	}
	return new(token.String()), nil
}

// members reads the rest of an object, whose next name has been read.
func (r *reader) members(path key.Path, name *string, emit func(record.Record) error) (err error) {
	if name == nil {
		return emit(record.Record{Path: path, Write: graph.Merge(map[string]graph.Write{}), Line: r.line()})
	} else if r.Form == Winnow && record.IsOperator(*name) {
		return r.operator(path, *name, emit)
	}
	keys := r.ledger.Branch()
	for name != nil && err == nil {
		k, isKey := key.FromMember(*name)
		switch {
		case r.Form == Winnow && *name == record.Marker && r.StackDepth() == 1:
			err = r.version()
			if err == nil {
				name, err = r.name()
			}
			continue
		case r.Form == Winnow && !isKey:
			return r.errorf("an export cannot have %.80q here; write it as %.80q, or give --form plain to take every name as it is", *name, "$"+*name)
		case r.Form == "" && r.StackDepth() == 1 && *name == record.Marker:
			return r.errorf("an export has %s first; give --form winnow if this is one, or else --form plain", record.Marker)
		case r.Form != Winnow:
			k = *name
			if r.Form == "" && record.IsOperator(k) && !r.noted {
				r.noted = true
				r.Note(fmt.Sprintf("%s on line %d is kept as an ordinary key; to read links and other forms of a write, give --form winnow", k, r.line()))
			}
		}
		err = keys.Add(k, r.line())
		if err == nil {
			err = r.node(path.Child(k), emit)
		}
		if err == nil {
			name, err = r.name()
		}
	}
	return err
}

func (r *reader) operator(path key.Path, name string, emit func(record.Record) error) error {
	operand, err := r.ReadValue()
	if err != nil {
		return err
	}
	w, err := graph.ParseWrite(fmt.Appendf(nil, "{%q:%s}", name, []byte(operand)))
	if err != nil {
		return r.errorf("in the value at %.200s: %w", path, err)
	}
	if next, err := r.name(); err != nil {
		return err
	} else if next != nil {
		return r.errorf("%s cannot stand beside %.80q; if it is your own data, give --form plain", name, *next)
	}
	return emit(record.Record{Path: path, Write: w, Line: r.line()})
}

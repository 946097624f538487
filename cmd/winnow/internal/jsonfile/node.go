package jsonfile

import (
	"fmt"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// readNode emits the leaves and empty branches of the next value.
func (r *reader) readNode(path key.Path, emit func(record.Record) error) error {
	if len(path) > key.MaxDepth {
		return r.errorf("the tree is at most %d keys deep", key.MaxDepth)
	}
	if r.PeekKind() != '{' {
		v, err := r.readLeaf(path)
		if err != nil {
			return err
		}
		return emit(record.Record{Path: path, Write: graph.Set(v), Line: r.line()})
	}
	if _, err := r.ReadToken(); err != nil {
		return err
	}
	name, err := r.readName()
	if err != nil {
		return err
	}
	return r.readMembers(path, name, emit)
}

// readLeaf reads a value that is not an object.
func (r *reader) readLeaf(path key.Path) (v graph.Value, err error) {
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

// readName returns the name of the next member, or nil at the end of the object.
func (r *reader) readName() (*string, error) {
	token, err := r.ReadToken()
	if err != nil || token.Kind() == '}' {
		return nil, err
	}
	return new(token.String()), nil
}

// readMembers reads the rest of an object. The caller has read name, which is the name of the
// next member, or nil if the object is empty.
func (r *reader) readMembers(path key.Path, name *string, emit func(record.Record) error) (err error) {
	if name == nil {
		return emit(record.Record{Path: path, Write: graph.Merge(map[string]graph.Write{}), Line: r.line()})
	}
	if r.Form == Winnow && record.IsOperator(*name) {
		return r.readOperator(path, *name, emit)
	}
	keys := r.duplicates.NewSet()
	for name != nil {
		if err := r.readMember(path, *name, keys, emit); err != nil {
			return err
		}
		name, err = r.readName()
		if err != nil {
			return err
		}
	}
	return nil
}

// readMember reads the value of the member whose name has just been read.
func (r *reader) readMember(path key.Path, name string, keys *record.KeySet, emit func(record.Record) error) error {
	isMarker := name == record.Marker && r.StackDepth() == 1
	k, isKey := key.FromMember(name)
	switch {
	case r.Form == Winnow && isMarker:
		return r.readVersion()
	case r.Form == Winnow && !isKey:
		return r.errorf("an export cannot have %.80q here; write it as %.80q, or give --form plain to take every name as it is", name, "$"+name)
	case r.Form == "" && isMarker:
		return r.errorf("an export has %s first; give --form winnow if this is one, or else --form plain", record.Marker)
	case r.Form != Winnow:
		k = name
		if r.Form == "" && record.IsOperator(k) && !r.notedOperator {
			r.notedOperator = true
			r.Note(fmt.Sprintf("%s on line %d is kept as an ordinary key; to read links and other forms of a write, give --form winnow", k, r.line()))
		}
	}
	if err := keys.Add(k, r.line()); err != nil {
		return err
	}
	return r.readNode(path.Child(k), emit)
}

// readOperator reads the rest of an object such as {"$link": ...}, which stands for a leaf.
func (r *reader) readOperator(path key.Path, name string, emit func(record.Record) error) error {
	operand, err := r.ReadValue()
	if err != nil {
		return err
	}
	w, err := graph.ParseWrite(fmt.Appendf(nil, "{%q:%s}", name, []byte(operand)))
	if err != nil {
		return r.errorf("in the value at %.200s: %w", path, err)
	}
	next, err := r.readName()
	if err != nil {
		return err
	}
	if next != nil {
		return r.errorf("%s cannot stand beside %.80q; if it is your own data, give --form plain", name, *next)
	}
	return emit(record.Record{Path: path, Write: w, Line: r.line()})
}

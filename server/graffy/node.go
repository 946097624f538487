package graffy

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A node is a node of a Graffy graph or query.
type node struct {
	key wireKey
	// fields says which of the following fields are set.
	fields   field
	end      wireKey
	version  float64
	limit    int // zero for none
	value    graph.Value
	path     []wireKey
	children []node
}

// A field is one bit of a packed node's mask. In a packed node, the fields follow the mask in
// this order.
type field uint8

const (
	endField field = 1 << iota
	versionField
	limitField
	valueField
	pathField
	prefixField
	childrenField
)

func (n *node) has(f field) bool { return n.fields&f != 0 }

// span returns the keys that n covers. It must not be used for a backward window.
func (n *node) span() span {
	if n.has(endField) {
		return span{n.key, n.end}
	}
	return span{n.key, n.key}
}

func emptyRange(from, to wireKey) node { return node{key: from, fields: endField, end: to} }

// unpack reads a packed graph or query. Any error that it returns has the given code.
func unpack(text []byte, code wire.Code) ([]node, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		return nil, &wire.Error{Code: code, Message: err.Error()}
	}
	nodes, err := unpackAll(form, nil)
	if err != nil {
		return nil, &wire.Error{Code: code, Message: err.Error()}
	}
	return nodes, nil
}

// errorAt adds a position in a graph or query to an error.
func errorAt(at key.Path, cause error) error { return fmt.Errorf("at %.400s: %w", at, cause) }

func unpackAll(form jsonform.Value, at key.Path) ([]node, error) {
	if form.Kind != jsonform.Array {
		return nil, errorAt(at, fmt.Errorf("expected a list of packed nodes, not %s", form))
	}
	nodes := make([]node, len(form.Items))
	for i, item := range form.Items {
		children, err := nodes[i].unpack(item)
		if err != nil {
			return nil, errorAt(at, err)
		}
		if nodes[i].has(childrenField) {
			nodes[i].children, err = unpackAll(children, append(at, item.Items[0].Text))
			if err != nil {
				return nil, err
			}
		}
	}
	return nodes, nil
}

// unpack reads a node except for its children, which it returns still packed.
func (n *node) unpack(form jsonform.Value) (children jsonform.Value, err error) {
	malformed := func() error {
		return fmt.Errorf("a packed node is [key, mask] and a field for each bit of the mask, not %s", form)
	}
	if form.Kind != jsonform.Array || len(form.Items) < 2 || form.Items[1].Kind != jsonform.Number {
		return children, malformed()
	}
	mask, err := strconv.ParseUint(form.Items[1].Text, 10, 7)
	if err != nil {
		return children, malformed()
	}
	n.key, err = unpackKey(form.Items[0])
	if err != nil {
		return children, err
	}
	n.fields = field(mask)
	rest := form.Items[2:]
	for f := endField; f <= childrenField; f <<= 1 {
		if !n.has(f) {
			continue
		}
		if len(rest) == 0 {
			return children, malformed()
		}
		if f == childrenField {
			children = rest[0]
		} else if err := n.set(f, rest[0]); err != nil {
			return children, err
		}
		rest = rest[1:]
	}
	if len(rest) > 0 {
		return children, malformed()
	}
	return children, nil
}

func (n *node) set(f field, form jsonform.Value) (err error) {
	switch f {
	case endField:
		n.end, err = unpackKey(form)
	case versionField:
		n.version, err = strconv.ParseFloat(form.Text, 64)
		if err != nil || form.Kind != jsonform.Number {
			return fmt.Errorf("a version is a number, not %s", form)
		}
	case limitField:
		if form.Kind == jsonform.Null {
			return nil // JSON has turned an infinite limit into null.
		}
		limit, _ := strconv.ParseFloat(form.Text, 64)
		if form.Kind != jsonform.Number || limit <= 0 {
			return fmt.Errorf("a limit is a number above zero, not %s", form)
		}
		if limit < math.MaxInt32 {
			n.limit = int(math.Ceil(limit))
		}
	case valueField:
		n.value = graph.String(form.Text)
		if form.Kind != jsonform.String {
			n.value, err = graph.ParseValue([]byte(form.Text))
		}
	case pathField:
		if form.Kind != jsonform.Array {
			return fmt.Errorf("a path is a list of keys, not %s", form)
		}
		n.path = make([]wireKey, len(form.Items))
		for i, item := range form.Items {
			n.path[i], err = unpackKey(item)
			if err != nil {
				return err
			}
		}
	case prefixField:
		if form.Kind != jsonform.Bool {
			return errors.New("the prefix flag is a boolean")
		}
		if form.Text == "false" {
			n.fields &^= prefixField
		}
	}
	return err
}

func unpackKey(form jsonform.Value) (wireKey, error) {
	if form.Kind != jsonform.String {
		return "", fmt.Errorf("a packed key is a string, not %s", form)
	}
	return parseKey(form.Text)
}

// pack appends a graph in which everything has one version. Only the top level states
// it, since a node inherits that of its parent.
func pack(b []byte, nodes []node, version uint64) []byte {
	b = append(b, '[')
	for i := range nodes {
		if i > 0 {
			b = append(b, ',')
		}
		n := &nodes[i]
		fields := n.fields &^ (versionField | limitField)
		if version != 0 {
			fields |= versionField
		}
		b = jsonform.AppendString(append(b, '['), n.key.String())
		b = strconv.AppendUint(append(b, ','), uint64(fields), 10)
		if n.has(endField) {
			b = jsonform.AppendString(append(b, ','), n.end.String())
		}
		if version != 0 {
			b = strconv.AppendUint(append(b, ','), version, 10)
		}
		if n.has(valueField) {
			b = packValue(append(b, ','), n.value)
		}
		if n.has(pathField) {
			b = packPath(append(b, ','), n.path)
		}
		if n.has(prefixField) {
			b = append(b, ",true"...)
		}
		if n.has(childrenField) {
			b = pack(append(b, ','), n.children, 0)
		}
		b = append(b, ']')
	}
	return append(b, ']')
}

func packPath(b []byte, path []wireKey) []byte {
	b = append(b, '[')
	for i, k := range path {
		if i > 0 {
			b = append(b, ',')
		}
		b = jsonform.AppendString(b, k.String())
	}
	return append(b, ']')
}

func packValue(b []byte, v graph.Value) []byte {
	switch v.Type() {
	case graph.TypeString:
		return jsonform.AppendString(b, v.Text())
	case graph.TypeBytes:
		return fmt.Appendf(b, `{"$bytes":%q}`, base64.StdEncoding.EncodeToString([]byte(v.Text())))
	}
	return append(b, v.Text()...)
}

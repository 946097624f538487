package access

import (
	"encoding/json"
	"errors"
	"reflect"
	"strconv"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
)

// valueOf returns a node as CEL sees it: null if it is absent, a link in its JSON
// form, and a branch as a map that is read only as far as it is used.
func valueOf(n tree.Node) ref.Val {
	found := n.Look()
	if found.Kind == graph.KindBranch {
		return branchValue{n}
	}
	switch v := found.Value; v.Type() {
	case graph.TypeBool:
		return types.Bool(v.Bool())
	case graph.TypeInt:
		return types.Int(v.Int())
	case graph.TypeFloat:
		return types.Double(v.Float())
	case graph.TypeString:
		return types.String(v.Text())
	case graph.TypeBytes:
		return types.Bytes(v.Text())
	case graph.TypeLink:
		return types.DefaultTypeAdapter.NativeToValue(map[string][]string{"$link": v.Path()})
	case graph.TypeJSON:
		var native any
		decoder := json.NewDecoder(strings.NewReader(v.Text()))
		decoder.UseNumber()
		if err := decoder.Decode(&native); err != nil {
			return types.WrapErr(err)
		}
		return types.DefaultTypeAdapter.NativeToValue(exactly(native))
	}
	return types.NullValue
}

// exactly gives the numbers in decoded JSON, in place, the types that they would have
// in the tree. As floats, neighbouring 64-bit ids would be equal.
func exactly(decoded any) any {
	switch v := decoded.(type) {
	case json.Number:
		number, err := graph.ParseNumber(v.String())
		if err != nil {
			return v.String() // which keeps its digits
		} else if number.Type() == graph.TypeInt {
			return number.Int()
		}
		return number.Float()
	case []any:
		for i := range v {
			v[i] = exactly(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = exactly(v[name])
		}
	}
	return decoded
}

// look follows keys from the root. A list among them stands for its elements, and an
// integer for its digits.
func look(root, keys ref.Val) ref.Val {
	at := root.(branchValue).Node
	var follow func(ref.Val) bool
	follow = func(v ref.Val) bool {
		if n, isInt := v.(types.Int); isInt {
			v = types.String(strconv.FormatInt(int64(n), 10))
		}
		list, isList := v.(traits.Lister)
		if !isList {
			k, isKey := v.(types.String)
			at = at.Get(string(k))
			return isKey
		}
		for it := list.Iterator(); it.HasNext() == types.True; {
			if !follow(it.Next()) {
				return false
			}
		}
		return true
	}
	if !follow(keys) {
		return types.NewErr("a key is a string or an integer")
	}
	return valueOf(at)
}

type branchValue struct{ tree.Node }

var _ traits.Mapper = branchValue{}

func (b branchValue) Find(k ref.Val) (ref.Val, bool) {
	name, isKey := k.(types.String)
	if child := b.Node.Get(string(name)); isKey && child.Exists() {
		return valueOf(child), true
	}
	return nil, false
}

func (b branchValue) Get(k ref.Val) ref.Val {
	if v, found := b.Find(k); found {
		return v
	}
	return types.NewErr("no such key: %v", k)
}

func (b branchValue) Contains(k ref.Val) ref.Val {
	_, found := b.Find(k)
	return types.Bool(found)
}

func (b branchValue) keys() traits.Lister {
	var keys []string
	for row := range b.Children() {
		keys = append(keys, row.Key)
	}
	return types.NewStringList(types.DefaultTypeAdapter, keys)
}

func (b branchValue) Iterator() traits.Iterator { return b.keys().Iterator() }
func (b branchValue) Size() ref.Val             { return b.keys().Size() }
func (branchValue) Type() ref.Type              { return types.MapType }
func (b branchValue) Value() any                { return b.Node }

func (b branchValue) Equal(other ref.Val) ref.Val {
	m, isMap := other.(traits.Mapper)
	if !isMap || b.Size() != m.Size() {
		return types.False
	}
	for it := b.Iterator(); it.HasNext() == types.True; {
		k := it.Next()
		if v, found := m.Find(k); !found || types.Equal(b.Get(k), v) != types.True {
			return types.False
		}
	}
	return types.True
}

func (b branchValue) ConvertToType(t ref.Type) ref.Val {
	switch t {
	case types.MapType:
		return b
	case types.TypeType:
		return types.MapType
	}
	return types.NewErr("a branch is not a %s", t.TypeName())
}

func (branchValue) ConvertToNative(reflect.Type) (any, error) {
	return nil, errors.New("a branch has no Go value")
}

package expr

import (
	"errors"
	"reflect"
	"strconv"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/tree"
)

// The errors of this file.
const (
	badKey       = "a key is a string or an integer"
	insideLink   = "the write leaves a link here, and a condition cannot look inside it"
	comparedLink = "the write leaves a link here, which can be compared only with null or a link"
	falseLink    = "the write leaves something here that has the key $link and is not a link"
	throughValue = "the keys of after() lead through a link or a whole value"
)

// valueOf returns a node as CEL sees it: null if it is absent, a link in its JSON
// form, and a branch as a map that is read only as far as it is used. Written says
// that n is in the tree after a write.
func valueOf(n tree.Node, written bool) ref.Val {
	found := n.Look()
	if found.Kind == graph.KindBranch {
		return branchValue{n, written}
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
		link := types.DefaultTypeAdapter.NativeToValue(map[string][]string{linkKey: v.Path()})
		if written {
			return writtenLink{link.(traits.Mapper)}
		}
		return link
	case graph.TypeJSON:
		native, err := claims.ParseJSON([]byte(v.Text()))
		if err != nil {
			return types.WrapErr(err)
		}
		object, _ := native.(map[string]any)
		if _, posesAsLink := object[linkKey]; posesAsLink && written {
			return types.NewErrFromString(falseLink)
		}
		return types.DefaultTypeAdapter.NativeToValue(native)
	}
	return types.NullValue
}

// look follows keys from the root. A list among them stands for its elements, and an
// integer for its digits.
func look(root, keys ref.Val) ref.Val {
	start, isTree := root.(branchValue)
	if !isTree {
		return types.MaybeNoSuchOverloadErr(root)
	}
	at := start.Node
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
		return types.NewErrFromString(badKey)
	}
	found := valueOf(at, start.written)
	if start.written && found == types.NullValue && hasOpaqueAncestor(at) {
		return types.NewErrFromString(throughValue)
	}
	return found
}

// hasOpaqueAncestor reports whether n is under a link or a whole value. A reader may
// find something at its path although n is absent.
func hasOpaqueAncestor(n tree.Node) bool {
	for depth := 1; depth < len(n.Path()); depth++ {
		ancestor := n.Root().Get(n.Path()[:depth]...).Look()
		if ancestor.Kind != graph.KindBranch {
			return IsOpaque(ancestor.Value)
		}
	}
	return false
}

// IsOpaque reports whether a value is a link, an array or a whole object. A reader sees
// data under such a value, but the tree has no nodes there for rules to apply to.
func IsOpaque(v graph.Value) bool { return v.Type() == graph.TypeLink || v.Type() == graph.TypeJSON }

const linkKey = "$link"

// A writtenLink is a link in the tree after a write. Asking it for any key but its own
// is an error. If the answer were "absent", !has(new.role) would hold for a link to a
// node with a role, which readers then see.
type writtenLink struct{ traits.Mapper }

func (l writtenLink) Find(k ref.Val) (ref.Val, bool) {
	if k != types.String(linkKey) {
		return types.NewErrFromString(insideLink), true
	}
	return l.Mapper.Find(k)
}

func (l writtenLink) Get(k ref.Val) ref.Val {
	v, _ := l.Find(k)
	return v
}

func (l writtenLink) Contains(k ref.Val) ref.Val {
	if k != types.String(linkKey) {
		return types.NewErrFromString(insideLink)
	}
	return types.True
}

func (writtenLink) Iterator() traits.Iterator {
	return types.NewRefValList(types.DefaultTypeAdapter, []ref.Val{types.NewErrFromString(insideLink)}).Iterator()
}

type branchValue struct {
	tree.Node
	written bool
}

var _ traits.Mapper = branchValue{}

func (b branchValue) Find(k ref.Val) (ref.Val, bool) {
	name, isKey := k.(types.String)
	child := b.Node.Get(string(name))
	switch {
	case !isKey || !child.Exists():
		return nil, false
	case b.written && name == linkKey:
		return types.NewErrFromString(falseLink), true
	}
	return valueOf(child, b.written), true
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

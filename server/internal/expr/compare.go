package expr

import (
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// A reader who follows a link finds its target. So if new != 'admin' held for a link, a link to
// that text would get past the condition. CEL's ==, != and in never fail, so where an operand may
// come from the tree after a write, the inliner calls these functions instead. They fail if they
// have to compare a written link with anything but null or a link.
const (
	checkedEquals = "winnow_equals"
	checkedIn     = "winnow_in"
)

// checkComparison returns the call that takes the place of a copied one, which may be that call.
// NewID gives ids for further nodes.
func checkComparison(call ast.Expr, newID func() int64) ast.Expr {
	function, operands := call.AsCall().FunctionName(), call.AsCall().Args()
	switch {
	case function == operators.In && mayBeWritten(operands[0]):
		return factory.NewCall(call.ID(), checkedIn, operands...)
	case function != operators.Equals && function != operators.NotEquals:
		return call
	case isNull(operands[0]) || isNull(operands[1]) || !mayBeWritten(call):
		return call
	case function == operators.Equals:
		return factory.NewCall(call.ID(), checkedEquals, operands...)
	}
	return factory.NewCall(call.ID(), operators.LogicalNot, factory.NewCall(newID(), checkedEquals, operands...))
}

// mayBeWritten reports whether a copied expression mentions the tree after a write, or a
// macro's variable, which may range over that.
func mayBeWritten(e ast.Expr) (found bool) {
	ast.PreOrderVisit(e, ast.NewExprVisitor(func(inner ast.Expr) {
		name := inner.AsIdent()
		found = found || name == New || name == After || strings.Index(name, "@") > 0
	}))
	return found
}

func equals(a, b ref.Val) ref.Val {
	if hidesTarget(a, b) || hidesTarget(b, a) {
		return types.NewErrFromString(comparedLink)
	}
	return types.Equal(a, b)
}

// hidesTarget reports whether v is a written link, and other is something that its target could equal.
func hidesTarget(v, other ref.Val) bool {
	if _, isLink := v.(writtenLink); !isLink || other == types.NullValue {
		return false
	}
	object, isMap := other.(traits.Mapper)
	return !isMap || object.Contains(types.String(linkKey)) != types.True
}

func isIn(v, container ref.Val) ref.Val {
	holder, isContainer := container.(traits.Container)
	if !isContainer {
		return types.NewErr("no such overload: in")
	}
	if _, isLink := v.(writtenLink); !isLink {
		return holder.Contains(v)
	}
	list, isList := container.(traits.Lister)
	if !isList {
		return types.NewErrFromString(comparedLink)
	}
	var result ref.Val = types.False
	for it := list.Iterator(); it.HasNext() == types.True && result != types.True; {
		if equal := equals(v, it.Next()); equal != types.False {
			result = equal
		}
	}
	return result
}

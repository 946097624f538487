package expr

import (
	"fmt"
	"slices"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/ext"
)

// The names that an expression has besides its pattern's variables.
const (
	Auth = "auth"
	Via  = "via"
	Data = "data"
	Old  = "old"
	New  = "new"
	Now  = "now"
	// Root is the tree that get and exists read, and After the one that after reads.
	Root  = "winnow_root"
	After = "winnow_after"
)

// lookUp is the function that get, exists and after call, with a tree and a list of keys.
const lookUp = "winnow_get"

// Scope is the set of names that one kind of condition has.
type Scope []string

// The scopes.
var (
	ClaimsScope = Scope{Auth}
	ReadScope   = Scope{Auth, Via, Root, Data}
	WriteScope  = Scope{Auth, Via, Root, Old, New, Now, After}
	allNames    = Scope{Auth, Via, Root, Data, Old, New, Now, After}
)

// check returns why the scope lacks a name that another scope has, or nil.
func (s Scope) check(name string) error {
	if slices.Contains(s, name) || !slices.Contains(allNames, name) {
		return nil
	}
	advice := "it is for write and validate"
	switch {
	case !slices.Contains(s, Root):
		advice = "this condition has only auth"
	case name == Data:
		advice = "write and validate have old and new"
	case name == Old || name == New:
		advice = "read has data"
	}
	switch name {
	case Root:
		name = "get"
	case After:
		name = "after"
	}
	return fmt.Errorf("undeclared reference to '%s'; %s", name, advice)
}

// language returns the environment that all expressions share. A CEL function cannot
// reach the request, so get, exists and after are macros that pass it a tree.
var language = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.CrossTypeNumericComparisons(true), cel.OptionalTypes(), ext.Strings(), cel.EnableMacroCallTracking(),
		cel.Variable(Via, cel.StringType), cel.Variable(Now, cel.IntType),
		cel.Function(lookUp, cel.Overload(lookUp, []*cel.Type{cel.DynType, cel.ListType(cel.DynType)}, cel.DynType, cel.BinaryBinding(look))),
		cel.Function(checkedEquals, cel.Overload(checkedEquals, []*cel.Type{cel.DynType, cel.DynType}, cel.BoolType, cel.BinaryBinding(equals))),
		cel.Function(checkedIn, cel.Overload(checkedIn, []*cel.Type{cel.DynType, cel.DynType}, cel.BoolType, cel.BinaryBinding(isIn))),
		cel.Macros(
			cel.GlobalVarArgMacro("get", func(f cel.MacroExprFactory, _ ast.Expr, keys []ast.Expr) (ast.Expr, *common.Error) {
				return callLookUp(f, Root, keys), nil
			}),
			cel.GlobalVarArgMacro("after", func(f cel.MacroExprFactory, _ ast.Expr, keys []ast.Expr) (ast.Expr, *common.Error) {
				return callLookUp(f, After, keys), nil
			}),
			cel.GlobalVarArgMacro("exists", func(f cel.MacroExprFactory, _ ast.Expr, keys []ast.Expr) (ast.Expr, *common.Error) {
				return f.NewCall(operators.NotEquals, callLookUp(f, Root, keys), f.NewLiteral(types.NullValue)), nil
			}),
		),
	}
	for _, name := range []string{Auth, Data, Old, New, Root, After} {
		options = append(options, cel.Variable(name, cel.DynType))
	}
	return cel.NewEnv(options...)
})

func callLookUp(f cel.MacroExprFactory, root string, keys []ast.Expr) ast.Expr {
	return f.NewCall(lookUp, f.NewIdent(root), f.NewList(keys...))
}

package access

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"

	"github.com/winnow-sync/winnow/server/tree"
)

// The names that an expression has besides its pattern's variables.
const (
	authName = "auth"
	viaName  = "via"
	dataName = "data"
	oldName  = "old"
	newName  = "new"
	// rootName is what get and exists are expanded to use.
	rootName = "winnow_root"
	lookName = "winnow_get"
)

// maxCost stops an expression that loops over too much. It then denies.
const maxCost = 1_000_000

// branchCosts prices a call on a branch at one step. CEL's own prices go by the sizes of
// the operands, so even "data != null" would read, and then depend on, every child.
type branchCosts struct{}

func (branchCosts) CallCost(_, _ string, operands []ref.Val, _ ref.Val) *uint64 {
	for _, operand := range operands {
		if _, isBranch := operand.(branchValue); isBranch {
			return new(uint64(1))
		}
	}
	return nil
}

// ExpressionError is a fault in a CEL expression.
type ExpressionError struct {
	// Line and Column count from 1, within the expression.
	Line, Column int
	Message      string
}

func (e *ExpressionError) Error() string { return fmt.Sprintf("at column %d: %s", e.Column, e.Message) }

// ReadCondition compiles a CEL expression for the Read of a rule with a path.
func ReadCondition(path, expression string) (*Condition, error) {
	return compile(path, expression, dataName)
}

// WriteCondition compiles a CEL expression for the Write of a rule with a path.
func WriteCondition(path, expression string) (*Condition, error) {
	return compile(path, expression, oldName, newName)
}

// ClaimsCondition compiles a CEL expression that has only auth, for [Policy.Admin].
func ClaimsCondition(expression string) (*Condition, error) { return compile("", expression) }

func compile(path, expression string, nodes ...string) (*Condition, error) {
	pattern, err := tree.ParsePattern(path)
	if err != nil {
		return nil, err
	}
	options := []cel.EnvOption{cel.Variable(authName, cel.DynType), cel.CrossTypeNumericComparisons(true), cel.OptionalTypes(), ext.Strings()}
	for _, name := range nodes {
		options = append(options, cel.Variable(name, cel.DynType))
	}
	if len(nodes) > 0 {
		options = append(append(options, lookUps...), cel.Variable(viaName, cel.StringType))
	}
	for _, s := range pattern {
		if s.Variable && slices.Contains([]string{authName, viaName, dataName, oldName, newName, rootName}, s.Text) {
			return nil, fmt.Errorf("{%s} would hide what %[1]s means in a rule; give the variable another name", s.Text)
		} else if s.Variable {
			options = append(options, cel.Variable(s.Text, cel.StringType))
		}
	}
	env, err := cel.NewEnv(options...)
	if err != nil {
		return nil, err
	}
	checked, issues := env.Compile(expression)
	if issues.Err() != nil {
		first := issues.Errors()[0]
		return nil, &ExpressionError{max(1, first.Location.Line()), first.Location.Column() + 1, strings.TrimSuffix(first.Message, " (in container '')")}
	}
	if out := checked.OutputType(); !out.IsExactType(cel.BoolType) && !out.IsExactType(cel.DynType) {
		return nil, errors.New("a condition must be true or false, but this is of the type " + out.String())
	}
	program, err := env.Program(checked, cel.EvalOptions(cel.OptOptimize), cel.CostLimit(maxCost), cel.CostTracking(branchCosts{}))
	c := &Condition{text: expression, holds: func(r *Request) bool {
		out, _, err := program.Eval(activation{r})
		return err == nil && out == types.True
	}}
	for _, reference := range checked.NativeRep().ReferenceMap() {
		c.uses = append(c.uses, reference.Name)
	}
	return c, err
}

// lookUps declares get and exists. A function cannot reach the request, so they are
// macros that pass it the root.
var lookUps = []cel.EnvOption{
	cel.Variable(rootName, cel.DynType),
	cel.Function(lookName, cel.Overload(lookName, []*cel.Type{cel.DynType, cel.ListType(cel.DynType)}, cel.DynType, cel.BinaryBinding(look))),
	cel.Macros(
		cel.GlobalVarArgMacro("get", expandGet),
		cel.GlobalVarArgMacro("exists", func(f cel.MacroExprFactory, _ ast.Expr, keys []ast.Expr) (ast.Expr, *common.Error) {
			found, err := expandGet(f, nil, keys)
			if err != nil {
				return nil, err
			}
			return f.NewCall(operators.NotEquals, found, f.NewLiteral(types.NullValue)), nil
		}),
	),
}

func expandGet(f cel.MacroExprFactory, _ ast.Expr, keys []ast.Expr) (ast.Expr, *common.Error) {
	// Taken for one key, a path would be absent, and "!exists" would always allow.
	if len(keys) > 0 && joinsKeys(keys[0]) {
		return nil, f.NewError(keys[0].ID(), "give each key by itself, as in get('users', auth.sub); a first key that has a / in it goes in a list")
	}
	return f.NewCall(lookName, f.NewIdent(rootName), f.NewList(keys...)), nil
}

// joinsKeys reports whether e is text with a slash in it, or a sum with such text.
func joinsKeys(e ast.Expr) bool {
	if e.Kind() == ast.CallKind {
		return e.AsCall().FunctionName() == operators.Add && slices.ContainsFunc(e.AsCall().Args(), joinsKeys)
	}
	text, _ := e.AsLiteral().(types.String)
	return strings.Contains(string(text), "/")
}

type activation struct{ *Request }

func (activation) Parent() interpreter.Activation { return nil }

func (a activation) ResolveName(name string) (any, bool) {
	switch name {
	case authName:
		if a.Auth == nil {
			return types.NullValue, true
		}
		return map[string]any(a.Auth), true
	case viaName:
		return a.Via, true
	case dataName, oldName:
		return valueOf(a.Old), true
	case newName:
		return valueOf(a.New), true
	case rootName:
		return branchValue{a.Root}, true
	}
	k, found := a.Variables[name]
	return k, found
}

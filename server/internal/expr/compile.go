package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types/ref"
)

// Error is a mistake in an expression.
type Error struct {
	// Line and Column count from 1, within the expression.
	Line, Column int
	Message      string
}

func (e *Error) Error() string { return fmt.Sprintf("at column %d: %s", e.Column, e.Message) }

func firstError(issues *cel.Issues) error {
	if issues.Err() == nil {
		return nil
	}
	first := issues.Errors()[0]
	return &Error{max(1, first.Location.Line()), first.Location.Column() + 1, strings.TrimSuffix(first.Message, " (in container '')")}
}

// maxCost stops an expression that loops over too much.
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

// Compile compiles a condition that has the names of a scope, and the variables of a
// path. Definitions may be nil.
func Compile(text string, scope Scope, variables []string, definitions *Definitions) (*Program, error) {
	for _, name := range variables {
		// A variable may be called now, and then hides the time.
		if name != Now && slices.Contains(allNames, name) {
			return nil, fmt.Errorf("{%s} would hide what %[1]s means in a rule; give the variable another name", name)
		}
	}
	in := &inliner{scope: scope, definitions: definitions}
	env, checked, err := in.check(text, variables, cel.StringType)
	if err != nil {
		return nil, err
	}
	result := checked.OutputType()
	if !result.IsExactType(cel.BoolType) && !result.IsExactType(cel.DynType) {
		return nil, errors.New("a condition must be true or false, but this is of the type " + result.String())
	}
	plan := func(option cel.EvalOption) (cel.Program, error) {
		return env.Program(checked, cel.EvalOptions(option), cel.CostLimit(maxCost), cel.CostTracking(branchCosts{}))
	}
	p := &Program{Text: text, Definitions: in.used, terms: in.terms, termOf: in.termOf}
	p.noteUses(checked.NativeRep())
	p.traced = sync.OnceValues(func() (cel.Program, error) { return plan(cel.OptTrackState) })
	p.program, err = plan(cel.OptOptimize)
	return p, err
}

func parse(text string) (*cel.Ast, error) {
	env, err := language()
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(text)
	return parsed, firstError(issues)
}

// check parses an expression, inlines its definitions and checks its types. It returns
// the environment that declares the variables.
func (in *inliner) check(text string, variables []string, variableType *cel.Type) (*cel.Env, *cel.Ast, error) {
	parsed, err := parse(text)
	if err != nil {
		return nil, nil, err
	}
	if err := in.rewrite(parsed.NativeRep(), variables); err != nil {
		return nil, nil, err
	}
	var declarations []cel.EnvOption
	for _, name := range variables {
		declarations = append(declarations, cel.Variable(variablePrefix+name, variableType))
	}
	env, _ := language() // parse has had no error from it
	env, err = env.Extend(declarations...)
	if err != nil {
		return nil, nil, err
	}
	checked, issues := env.Check(parsed)
	return env, checked, firstError(issues)
}

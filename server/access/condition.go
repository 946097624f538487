package access

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/tree"
)

// Request is what a condition decides on.
type Request struct {
	// Auth is nil if the client has shown no token.
	Auth Claims
	// Via is "vertex" for a request to that interface, and otherwise empty.
	Via string
	// Variables holds the keys that the pattern's variables stand for.
	Variables map[string]string
	// Old is the rule's node, and Root the tree; for a write, as they were before it.
	Old, Root tree.Node
	// New is the rule's node after a write, and New.Root() the tree.
	New tree.Node
	// Now is the time of a write's commit. It is zero for a read.
	Now time.Time
}

// Condition is a test of a request.
type Condition struct {
	// One of program and function is set.
	program  *expr.Program
	function func(*Request) bool
}

// Func returns a condition that is a Go function. That must depend on its request
// alone, or live queries cannot know when to ask it again. A panic denies.
func Func(holds func(*Request) bool) *Condition { return &Condition{function: holds} }

// ExpressionError is a fault in a CEL expression.
type ExpressionError struct {
	// Line and Column count from 1, within the expression.
	Line, Column int
	Message      string
}

func (e *ExpressionError) Error() string { return fmt.Sprintf("at column %d: %s", e.Column, e.Message) }

// ReadCondition compiles a CEL expression for the Read of a rule with a path.
func ReadCondition(path, expression string) (*Condition, error) {
	return Definitions{}.ReadCondition(path, expression)
}

// WriteCondition compiles a CEL expression for the Write of a rule with a path, or for
// the Check of a [Validation].
func WriteCondition(path, expression string) (*Condition, error) {
	return Definitions{}.WriteCondition(path, expression)
}

// ClaimsCondition compiles a CEL expression that has only auth, for [Policy.Admin].
func ClaimsCondition(expression string) (*Condition, error) {
	return Definitions{}.ClaimsCondition(expression)
}

// Definitions are named CEL expressions for conditions to use. The zero value has none.
type Definitions struct{ compiled *expr.Definitions }

// DefinitionError is a fault in one of the definitions given to [Define].
type DefinitionError struct {
	Signature string
	Err       error
}

func (e *DefinitionError) Error() string { return e.Signature + ": " + e.Err.Error() }

// Unwrap returns the fault, which may be an [*ExpressionError].
func (e *DefinitionError) Unwrap() error { return e.Err }

// Define compiles expressions that are given by their signatures, such as "member(team)".
// Its error joins a [*DefinitionError] for each that is wrong. The others can be used.
func Define(expressions map[string]string) (Definitions, error) {
	compiled, mistakes := expr.Define(expressions)
	var errs []error
	for _, signature := range slices.Sorted(maps.Keys(mistakes)) {
		errs = append(errs, &DefinitionError{signature, exported(mistakes[signature])})
	}
	return Definitions{compiled}, errors.Join(errs...)
}

// ReadCondition is the package's [ReadCondition] with these definitions.
func (d Definitions) ReadCondition(path, expression string) (*Condition, error) {
	return d.compile(path, expression, expr.ReadScope)
}

// WriteCondition is the package's [WriteCondition] with these definitions.
func (d Definitions) WriteCondition(path, expression string) (*Condition, error) {
	return d.compile(path, expression, expr.WriteScope)
}

// ClaimsCondition is the package's [ClaimsCondition] with these definitions.
func (d Definitions) ClaimsCondition(expression string) (*Condition, error) {
	return d.compile("", expression, expr.ClaimsScope)
}

func (d Definitions) compile(path, expression string, scope expr.Scope) (*Condition, error) {
	pattern, err := tree.ParsePattern(path)
	if err != nil {
		return nil, err
	}
	var variables []string
	for _, s := range pattern {
		if s.Variable {
			variables = append(variables, s.Text)
		}
	}
	program, err := expr.Compile(expression, scope, variables, d.compiled)
	if err != nil {
		return nil, exported(err)
	}
	return &Condition{program: program}, nil
}

// exported turns an [expr.Error] into an [ExpressionError].
func exported(err error) error {
	if located, ok := errors.AsType[*expr.Error](err); ok {
		return (*ExpressionError)(located)
	}
	return err
}

// eval reports whether c holds. If c fails, it returns false and why.
func (c *Condition) eval(r *Request) (holds bool, failure *expr.Failure) {
	if c.program != nil {
		return c.program.Eval(r.input())
	}
	defer func() {
		value := recover()
		if value == nil {
			return
		}
		failure = &expr.Failure{Cause: fmt.Sprintf("a panic with a %T", value), Detail: fmt.Sprintf("a panic: %v", value)}
	}()
	return c.function(r), nil
}

func (r *Request) input() *expr.Input {
	return &expr.Input{Auth: r.Auth, Via: r.Via, Variables: r.Variables, Old: r.Old, New: r.New, Root: r.Root, After: r.New.Root(), Now: r.Now}
}

// source returns c's text, for people to read.
func (c *Condition) source() string {
	if c.program == nil {
		return "a Go function"
	}
	return c.program.Text
}

// mayUse reports whether c may read one of some names of package expr.
func (c *Condition) mayUse(names ...string) bool {
	return c.program == nil || slices.ContainsFunc(names, c.program.Uses)
}

func (c *Condition) mayUseVariable(name string) bool {
	return c.program == nil || c.program.UsesVariable(name)
}

// claimsUsed returns the claims that c may read.
func (c *Condition) claimsUsed() []claims.Use {
	if c.program == nil {
		return claims.All
	}
	return c.program.Claims
}

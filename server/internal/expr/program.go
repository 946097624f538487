package expr

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/tree"
)

// Program is a compiled condition.
type Program struct {
	// Text is the source, and Definitions that of each definition which it uses.
	Text        string
	Definitions []string
	// Claims are the parts of auth that it reads.
	Claims []claims.Use

	program cel.Program
	// traced returns the program that keeps the value of every node.
	traced func() (cel.Program, error)
	// names are the identifiers in the source, and keys its fields and strings.
	names, keys map[string]bool
	terms       []term
	termOf      map[int64]string
}

// Input holds the values of a condition's names.
type Input struct {
	// Auth is nil without a token.
	Auth      map[string]any
	Via       string
	Variables map[string]string
	// Old, which is also data, and New are the rule's node before and after a write.
	// Root and After are the trees of those two.
	Old, New, Root, After tree.Node
	Now                   time.Time
}

type activation struct{ *Input }

func (activation) Parent() interpreter.Activation { return nil }

func (a activation) ResolveName(name string) (any, bool) {
	switch name {
	case Auth:
		if a.Auth == nil {
			return types.NullValue, true
		}
		return a.Auth, true
	case Via:
		return a.Via, true
	case Now:
		return a.Now.UnixMilli(), true
	case Data, Old:
		return valueOf(a.Old, false), true
	case New:
		return valueOf(a.New, true), true
	case Root:
		return branchValue{a.Root, false}, true
	case After:
		return branchValue{a.After, true}, true
	}
	variable, isVariable := strings.CutPrefix(name, variablePrefix)
	k, found := a.Variables[variable]
	return k, isVariable && found
}

// Eval reports whether the condition holds. If it is neither true nor false, Eval
// returns false and why.
func (p *Program) Eval(in *Input) (bool, *Failure) {
	result, _, err := p.program.Eval(activation{in})
	if err != nil {
		return false, p.failure(err)
	}
	holds, isBool := result.(types.Bool)
	if !isBool {
		message := fmt.Sprintf("the result is of the type %s, not true or false", result.Type().TypeName())
		return false, &Failure{Cause: message, Detail: message}
	}
	return bool(holds), nil
}

// Term is an operand of a condition's &&, || or ?:, with its value.
type Term struct {
	Text  string `json:"text"`
	Value string `json:"value"`
	// Depth is the number of definitions that the term is inside.
	Depth int `json:"depth"`
}

// Terms evaluates the condition, and returns the terms that this has needed. A condition
// that is one term has none.
func (p *Program) Terms(in *Input) (terms []Term) {
	program, err := p.traced()
	if err != nil {
		return nil
	}
	_, details, _ := program.Eval(activation{in}) // the term that fails has the error as its value
	if details == nil || len(p.terms) == 1 {
		return nil
	}
	for _, t := range p.terms {
		value, evaluated := details.State().Value(t.id)
		if evaluated && t.text != "" {
			terms = append(terms, Term{t.text, describeTerm(value), t.depth})
		}
	}
	return terms
}

func describeTerm(value ref.Val) string {
	switch v := value.(type) {
	case types.Bool:
		return fmt.Sprint(bool(v))
	case *types.Err:
		return "error: " + v.Error()
	}
	return "of the type " + value.Type().TypeName()
}

// Failure says why a condition is neither true nor false.
type Failure struct {
	// Cause is the kind of error. Term is the source of the part that has it, if that is
	// known. Neither quotes data or claims.
	Cause, Term string
	// Detail is the whole message, which may quote both.
	Detail string
}

// causes are the starts of the messages that evaluation fails with. What follows one
// may quote data.
var causes = []string{
	"no such key", "no such overload", "no such attribute", "division by zero", "modulus by zero", "integer overflow",
	"unsigned integer overflow", "duration overflow", "timestamp overflow", "index out of bounds", "index out of range",
	"type conversion error", "unsupported index", "invalid qualifier type", "invalid RFC 3339 timestamp", "error parsing regexp",
	"optional.none() dereference", "operation cancelled: actual cost limit exceeded", badKey, insideLink, comparedLink, falseLink, throughValue,
}

func (p *Program) failure(err error) *Failure {
	f := &Failure{Cause: "an error whose message may quote data", Detail: err.Error()}
	for _, cause := range causes {
		if strings.HasPrefix(f.Detail, cause) {
			f.Cause = cause
			break
		}
	}
	// A key that the source spells out is the rule's, and no user's.
	missing, isMissing := strings.CutPrefix(f.Detail, "no such key: ")
	if isMissing && p.keys[missing] {
		f.Cause = f.Detail
	}
	// All programs share the one NoSuchOverloadErr, so its node may be another's.
	located, isLocated := errors.AsType[*types.Err](err)
	if isLocated && ref.Val(located) != types.NoSuchOverloadErr() {
		f.Term = p.termOf[located.NodeID()]
	}
	return f
}

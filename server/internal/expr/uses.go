package expr

import (
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"

	"github.com/winnow-sync/winnow/server/internal/claims"
)

// Uses reports whether the program reads one of the names of its scope.
func (p *Program) Uses(name string) bool { return p.names[name] }

// UsesVariable reports whether the program reads a variable of its path.
func (p *Program) UsesVariable(name string) bool { return p.names[variablePrefix+name] }

// noteUses finds the names, the claims and the constant keys in an expression.
func (p *Program) noteUses(a *ast.AST) {
	p.names = map[string]bool{}
	p.keys = map[string]bool{}
	for _, e := range ast.MatchDescendants(ast.NavigateAST(a), ast.AllMatcher()) {
		switch e.Kind() {
		case ast.IdentKind:
			p.names[e.AsIdent()] = true
			if e.AsIdent() == Auth {
				p.Claims = append(p.Claims, useOf(e))
			}
		case ast.SelectKind:
			p.keys[e.AsSelect().FieldName()] = true
		case ast.LiteralKind:
			if text, isText := textOf(e); isText {
				p.keys[text] = true
			}
		}
	}
	p.Claims = claims.Union(p.Claims)
}

// useOf returns which claims are read through one mention of auth. It follows constant
// keys upwards. Whatever else is done to the value there counts as reading all of it.
func useOf(e ast.NavigableExpr) claims.Use {
	var path []string
	for {
		parent, hasParent := e.Parent()
		if !hasParent {
			return claims.Use{Path: path}
		}
		if parent.Kind() == ast.SelectKind {
			path = append(path, parent.AsSelect().FieldName())
			if parent.AsSelect().IsTestOnly() {
				return claims.Use{Path: path, Presence: true}
			}
			e = parent
			continue
		}
		if parent.Kind() != ast.CallKind || len(parent.AsCall().Args()) != 2 {
			return claims.Use{Path: path}
		}
		function, operands := parent.AsCall().FunctionName(), parent.AsCall().Args()
		isLeft := operands[0].ID() == e.ID()
		other := operands[0]
		if isLeft {
			other = operands[1]
		}
		name, isText := textOf(other)
		switch {
		case isLeft && isText && slices.Contains([]string{operators.Index, operators.OptIndex, operators.OptSelect}, function):
			path = append(path, name)
			e = parent
		// These two are for auth itself. A claim under it may be a list, or null.
		case len(path) == 0 && !isLeft && isText && function == operators.In:
			return claims.Use{Path: []string{name}, Presence: true}
		case len(path) == 0 && isNull(other) && (function == operators.Equals || function == operators.NotEquals):
			return claims.Use{Presence: true}
		default:
			return claims.Use{Path: path}
		}
	}
}

func textOf(e ast.Expr) (string, bool) {
	text, isText := e.AsLiteral().(types.String)
	return string(text), isText
}

func isNull(e ast.Expr) bool { return e.AsLiteral() == types.NullValue }

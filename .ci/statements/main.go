// Command statements reports Go statements that do two things at once, which
// golangci-lint has no check for. It takes files, and exits with 1 if it finds any.
//
//   - The header of an if or a switch may only declare what its condition tests.
//   - An assignment may set several fields or elements only to swap them, or from one call.
package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"slices"
)

func main() {
	status := 0
	for _, name := range os.Args[1:] {
		findings, err := checkFile(name, nil)
		if err != nil {
			findings = []string{err.Error()}
		}
		for _, finding := range findings {
			fmt.Println(finding)
			status = 1
		}
	}
	os.Exit(status)
}

// checkFile checks source, or the named file if source is nil.
func checkFile(name string, source any) (findings []string, err error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	for n := range ast.Preorder(file) {
		if fault := faultOf(n); fault != "" {
			findings = append(findings, fmt.Sprintf("%s: %s", files.Position(n.Pos()), fault))
		}
	}
	return findings, nil
}

func faultOf(n ast.Node) string {
	switch n := n.(type) {
	case *ast.IfStmt:
		return headerFault(n.Init, n.Cond)
	case *ast.SwitchStmt:
		tested := []ast.Expr{n.Tag}
		for _, clause := range n.Body.List {
			tested = append(tested, clause.(*ast.CaseClause).List...)
		}
		return headerFault(n.Init, tested...)
	case *ast.AssignStmt:
		if len(n.Rhs) > 1 && !allNames(n.Lhs) && !isSwap(n) {
			return "set each field or element in a statement of its own"
		}
	}
	return ""
}

func headerFault(header ast.Stmt, tested ...ast.Expr) string {
	if header == nil {
		return ""
	}
	declaration, isAssignment := header.(*ast.AssignStmt)
	if !isAssignment || declaration.Tok != token.DEFINE {
		return "this header changes state; do that in a statement before it"
	}
	for _, name := range declaration.Lhs {
		if mentions(tested, name.(*ast.Ident).Name) {
			return ""
		}
	}
	return "this header declares nothing that its condition tests; do that in a statement before it"
}

func mentions(expressions []ast.Expr, name string) bool {
	for _, e := range expressions {
		if e == nil {
			continue
		}
		for n := range ast.Preorder(e) {
			if identifier, ok := n.(*ast.Ident); ok && identifier.Name == name {
				return true
			}
		}
	}
	return false
}

func allNames(expressions []ast.Expr) bool {
	return !slices.ContainsFunc(expressions, func(e ast.Expr) bool {
		_, isName := e.(*ast.Ident)
		return !isName
	})
}

func isSwap(a *ast.AssignStmt) bool {
	same := func(x, y ast.Expr) bool { return types.ExprString(x) == types.ExprString(y) }
	return len(a.Rhs) == 2 && same(a.Lhs[0], a.Rhs[1]) && same(a.Lhs[1], a.Rhs[0])
}

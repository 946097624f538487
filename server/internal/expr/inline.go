package expr

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/parser"
)

// An inliner copies a parsed expression, and puts the body of each definition in place
// of its use. What a condition reads can then be seen from one tree.
//
// A parameter is replaced by a copy of its argument. Two things keep a name from changing
// its meaning on the way. An argument is copied in the context of the call, not in that
// of the body. And every variable of a path or of a macro such as all() gets a new name
// that no expression can spell, so a body cannot see the variables around its use.
//
// The inliner also notes the terms of the condition: the operands of its &&, || and ?:,
// which are the parts that a log line or an explanation quotes.
type inliner struct {
	scope       Scope
	definitions *Definitions
	variables   []string

	// source has the positions of the expression, and gets those of the copy.
	source *ast.SourceInfo
	lastID int64
	copied int
	// active are the definitions that are being inlined.
	active []*definition
	err    error

	// used has the source of each definition that was inlined.
	used  []string
	terms []term
	// termOf has the text of the innermost term around each node of the copy.
	termOf map[int64]string
}

type term struct {
	id   int64
	text string
	// depth is the number of definitions around it.
	depth int
}

// A context is what the inliner knows at one node of an expression or of a body.
type context struct {
	source *ast.SourceInfo
	// names has the new names of the variables, and arguments the values of the parameters.
	names     map[string]string
	arguments map[string]argument
	// use is the node of the expression that a body stands in for, or else zero.
	use int64
	// inside are the definitions around the node, outermost first.
	inside []*definition
	// term is the text of the term around the node. It is empty above the terms.
	term string
}

type argument struct {
	value ast.Expr
	context
}

// variablePrefix starts the new name of a path's variable.
const variablePrefix = "@@"

// maxNodes bounds a copy. Definitions that use each other twice double at each level.
const maxNodes = 100_000

var factory = ast.NewExprFactory()

// rewrite replaces an expression by its copy.
func (in *inliner) rewrite(a *ast.AST, variables []string) error {
	in.source = a.SourceInfo()
	in.lastID = ast.MaxID(a)
	in.termOf = map[int64]string{}
	in.variables = variables
	c := context{source: a.SourceInfo(), names: map[string]string{}, inside: in.active}
	for _, name := range variables {
		c.names[name] = variablePrefix + name
	}
	copied := in.copyTerms(a.Expr(), c)
	if in.err != nil {
		return in.err
	}
	a.Expr().SetKindCase(copied)
	// The root keeps its id, so what was noted for the copy's root moves to that.
	root := a.Expr().ID()
	in.termOf[root] = in.termOf[copied.ID()]
	for i := range in.terms {
		if in.terms[i].id == copied.ID() {
			in.terms[i].id = root
		}
	}
	return nil
}

// position returns the node of the expression at which a mistake in e is reported.
func (c context) position(e ast.Expr) int64 {
	if c.use != 0 {
		return c.use
	}
	return e.ID()
}

func (in *inliner) fail(e ast.Expr, c context, format string, args ...any) ast.Expr {
	if in.err == nil {
		message := fmt.Sprintf(format, args...)
		if c.use != 0 {
			message = "in " + c.inside[len(c.inside)-1].signature + ": " + message
		}
		at := in.source.GetStartLocation(c.position(e))
		in.err = &Error{max(1, at.Line()), max(0, at.Column()) + 1, message}
	}
	return factory.NewUnspecifiedExpr(0)
}

func (in *inliner) newID(e ast.Expr, c context) int64 {
	in.lastID++
	offsets, _ := in.source.GetOffsetRange(c.position(e))
	in.source.SetOffsetRange(in.lastID, offsets)
	in.termOf[in.lastID] = c.term
	return in.lastID
}

// copyTerms copies a node that is above the terms, or is one.
func (in *inliner) copyTerms(e ast.Expr, c context) ast.Expr {
	_, isMacro := c.source.GetMacroCall(e.ID())
	function := e.AsCall().FunctionName()
	if !isMacro && (function == operators.LogicalAnd || function == operators.LogicalOr || function == operators.Conditional) {
		var operands []ast.Expr
		for _, operand := range e.AsCall().Args() {
			operands = append(operands, in.copyTerms(operand, c))
		}
		return factory.NewCall(in.newID(e, c), function, operands...)
	}
	c.term, _ = parser.Unparse(e, c.source, parser.WrapOnOperators()) // a term without text is not shown
	place := len(in.terms)
	in.terms = append(in.terms, term{text: c.term, depth: len(c.inside)})
	var copied ast.Expr
	if def := in.definitionOf(e, c); def != nil {
		copied = in.inline(def, e, c, in.copyTerms)
	} else {
		copied = in.copy(e, c)
	}
	in.terms[place].id = copied.ID()
	return copied
}

// definitionOf returns the definition that e is a use of, or nil.
func (in *inliner) definitionOf(e ast.Expr, c context) *definition {
	if e.Kind() == ast.CallKind && !e.AsCall().IsMemberFunction() {
		return in.definitions.find(e.AsCall().FunctionName())
	}
	_, isParameter := c.arguments[e.AsIdent()]
	if e.Kind() != ast.IdentKind || isParameter || c.names[e.AsIdent()] != "" {
		return nil
	}
	return in.definitions.find(e.AsIdent())
}

func (in *inliner) inline(def *definition, use ast.Expr, c context, copyBody func(ast.Expr, context) ast.Expr) ast.Expr {
	values := use.AsCall().Args()
	switch {
	case def.body == nil:
		return in.fail(use, c, "the definition of %s has a mistake", def.name)
	case slices.Contains(c.inside, def):
		return in.fail(use, c, "%s is defined in terms of itself", def.name)
	case len(values) != len(def.parameters):
		return in.fail(use, c, "%s is defined as %s, and the number of arguments here is %d", def.name, def.signature, len(values))
	}
	source := def.signature + ": " + def.text
	if !slices.Contains(in.used, source) {
		in.used = append(in.used, source)
	}
	body := context{
		source: def.body.SourceInfo(), arguments: map[string]argument{}, use: c.position(use),
		inside: append(slices.Clone(c.inside), def), term: c.term,
	}
	for i, name := range def.parameters {
		body.arguments[name] = argument{values[i], c}
	}
	return copyBody(def.body.Expr(), body)
}

func (in *inliner) copy(e ast.Expr, c context) ast.Expr {
	in.copied++
	if in.copied > maxNodes || in.err != nil {
		return in.fail(e, c, "with its definitions written out, the condition has more than %d parts", maxNodes)
	}
	if def := in.definitionOf(e, c); def != nil {
		return in.inline(def, e, c, in.copy)
	}
	switch e.Kind() {
	case ast.LiteralKind:
		return factory.NewLiteral(in.newID(e, c), e.AsLiteral())
	case ast.IdentKind:
		return in.copyName(e, c)
	case ast.SelectKind:
		operand, field := in.copy(e.AsSelect().Operand(), c), e.AsSelect().FieldName()
		if e.AsSelect().IsTestOnly() {
			return factory.NewPresenceTest(in.newID(e, c), operand, field)
		}
		return factory.NewSelect(in.newID(e, c), operand, field)
	case ast.CallKind:
		return in.copyCall(e, c)
	case ast.ListKind:
		return factory.NewList(in.newID(e, c), in.copyAll(e.AsList().Elements(), c), e.AsList().OptionalIndices())
	case ast.MapKind:
		var entries []ast.EntryExpr
		for _, entry := range e.AsMap().Entries() {
			pair := entry.AsMapEntry()
			entries = append(entries, factory.NewMapEntry(in.newID(e, c), in.copy(pair.Key(), c), in.copy(pair.Value(), c), pair.IsOptional()))
		}
		return factory.NewMap(in.newID(e, c), entries)
	case ast.StructKind:
		var fields []ast.EntryExpr
		for _, entry := range e.AsStruct().Fields() {
			field := entry.AsStructField()
			fields = append(fields, factory.NewStructField(in.newID(e, c), field.Name(), in.copy(field.Value(), c), field.IsOptional()))
		}
		return factory.NewStruct(in.newID(e, c), e.AsStruct().TypeName(), fields)
	}
	return in.copyLoop(e, c)
}

func (in *inliner) copyAll(list []ast.Expr, c context) (copies []ast.Expr) {
	for _, e := range list {
		copies = append(copies, in.copy(e, c))
	}
	return copies
}

func (in *inliner) copyName(e ast.Expr, c context) ast.Expr {
	name := strings.TrimPrefix(e.AsIdent(), ".") // with which a name passes over the variables of macros
	if renamed := c.names[e.AsIdent()]; renamed != "" {
		return factory.NewIdent(in.newID(e, c), renamed)
	}
	if given, isParameter := c.arguments[e.AsIdent()]; isParameter {
		given.term = c.term
		return in.copy(given.value, given.context)
	}
	if c.use == 0 && slices.Contains(in.variables, name) {
		return factory.NewIdent(in.newID(e, c), variablePrefix+name)
	}
	if err := in.scope.check(name); err != nil {
		return in.fail(e, c, "%v", err)
	}
	return factory.NewIdent(in.newID(e, c), name)
}

func (in *inliner) copyCall(e ast.Expr, c context) ast.Expr {
	call := e.AsCall()
	operands := in.copyAll(call.Args(), c)
	if call.IsMemberFunction() && isNamespaced(call) {
		return factory.NewMemberCall(in.newID(e, c), call.FunctionName(), factory.NewIdent(in.newID(e, c), call.Target().AsIdent()), operands...)
	}
	if call.IsMemberFunction() {
		return factory.NewMemberCall(in.newID(e, c), call.FunctionName(), in.copy(call.Target(), c), operands...)
	}
	if call.FunctionName() == lookUp && len(operands) == 2 {
		// Taken for one key, a path would be absent, and "!exists" would always allow.
		keys := operands[1].AsList().Elements()
		if len(keys) > 0 && joinsKeys(keys[0]) {
			return in.fail(keys[0], c, "give each key by itself, as in get('users', auth.sub); a first key that has a / in it goes in a list")
		}
	}
	copied := factory.NewCall(in.newID(e, c), call.FunctionName(), operands...)
	if !slices.Contains(in.scope, New) {
		return copied
	}
	return checkComparison(copied, func() int64 { return in.newID(e, c) })
}

// isNamespaced reports whether a member call is really that of a function such as optional.of.
// Such a function wins over a variable with the name of its namespace.
func isNamespaced(call ast.CallExpr) bool {
	env, _ := language() // the expression has been parsed with it
	return env.HasFunction(call.Target().AsIdent() + "." + call.FunctionName())
}

// joinsKeys reports whether e is text with a slash in it, or a sum with such text.
func joinsKeys(e ast.Expr) bool {
	if e.Kind() == ast.CallKind {
		return e.AsCall().FunctionName() == operators.Add && slices.ContainsFunc(e.AsCall().Args(), joinsKeys)
	}
	text, _ := e.AsLiteral().(types.String)
	return strings.Contains(string(text), "/")
}

// copyLoop copies what a macro such as all() has expanded to.
func (in *inliner) copyLoop(e ast.Expr, outer context) ast.Expr {
	loop, id := e.AsComprehension(), in.newID(e, outer)
	inner := outer
	inner.names = map[string]string{}
	maps.Copy(inner.names, outer.names)
	for _, name := range []string{loop.IterVar(), loop.AccuVar()} {
		// The macros' own variables start with @ or #, and no argument refers to them.
		if nameForm.MatchString(name) {
			inner.names[name] = fmt.Sprintf("%s@%d", name, id)
		} else {
			inner.names[name] = name
		}
	}
	return factory.NewComprehension(id,
		in.copy(loop.IterRange(), outer), inner.names[loop.IterVar()], inner.names[loop.AccuVar()], in.copy(loop.AccuInit(), outer),
		in.copy(loop.LoopCondition(), inner), in.copy(loop.LoopStep(), inner), in.copy(loop.Result(), inner))
}

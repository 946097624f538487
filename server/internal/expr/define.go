package expr

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/ast"
)

// Definitions are named expressions that conditions, and other definitions, can use.
type Definitions struct{ byName map[string]*definition }

type definition struct {
	name string
	// signature and text are as they were written.
	signature, text string
	parameters      []string
	// body is nil if the text cannot be parsed.
	body *ast.AST
}

func (d *Definitions) find(name string) *definition {
	if d == nil {
		return nil
	}
	return d.byName[name]
}

var (
	signatureForm = regexp.MustCompile(`^([A-Za-z_]\w*)\s*(?:\((.*)\))?$`)
	nameForm      = regexp.MustCompile(`^[A-Za-z_]\w*$`)
)

// Define compiles expressions, given by signatures such as "member(team)". It returns
// their mistakes by signature.
func Define(texts map[string]string) (*Definitions, map[string]error) {
	d, mistakes := &Definitions{byName: map[string]*definition{}}, map[string]error{}
	for _, signature := range slices.Sorted(maps.Keys(texts)) {
		if err := d.add(signature, texts[signature]); err != nil {
			mistakes[signature] = err
		}
	}
	for _, def := range d.byName {
		if def.body == nil {
			continue
		}
		in := &inliner{scope: allNames, definitions: d, active: []*definition{def}}
		_, _, err := in.check(def.text, def.parameters, cel.DynType)
		if err != nil {
			mistakes[def.signature] = err
		}
	}
	return d, mistakes
}

func (d *Definitions) add(signature, text string) error {
	parts := signatureForm.FindStringSubmatch(strings.TrimSpace(signature))
	if parts == nil {
		return errors.New("a definition is a name with its parameters, as in member(team)")
	}
	def := &definition{name: parts[1], signature: signature, text: text}
	if other := d.byName[def.name]; other != nil {
		return fmt.Errorf("%s is also defined as %s", def.name, other.signature)
	}
	if isBuiltIn(def.name) {
		return fmt.Errorf("%s has a meaning in rules already; choose another name", def.name)
	}
	d.byName[def.name] = def
	if strings.TrimSpace(parts[2]) != "" {
		for name := range strings.SplitSeq(parts[2], ",") {
			name = strings.TrimSpace(name)
			if !isName(name) || slices.Contains(def.parameters, name) {
				return fmt.Errorf("the parameters of %s must be different names, and %q is not one", def.name, name)
			}
			def.parameters = append(def.parameters, name)
		}
	}
	parsed, err := parse(text)
	if err == nil {
		def.body = parsed.NativeRep()
	}
	return err
}

// isName reports whether CEL reads text as an identifier, and not as a keyword or literal.
func isName(text string) bool {
	parsed, err := parse(text)
	return err == nil && nameForm.MatchString(text) && parsed.NativeRep().Expr().Kind() == ast.IdentKind
}

func isBuiltIn(name string) bool {
	env, err := language()
	if err != nil || !isName(name) {
		return true
	}
	_, issues := env.Compile(name) // which succeeds for a variable or a type
	isMacro := slices.ContainsFunc(env.Macros(), func(m cel.Macro) bool { return m.Function() == name && !m.IsReceiverStyle() })
	return issues.Err() == nil || isMacro || isGlobalFunction(env, name)
}

func isGlobalFunction(env *cel.Env, name string) bool {
	for _, overload := range env.Functions()[name].OverloadDecls() {
		if !overload.IsMemberFunction() {
			return true
		}
	}
	return false
}

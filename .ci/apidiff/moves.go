package main

import (
	"go/types"
	"strings"

	"golang.org/x/exp/apidiff"
)

// undoMoves gives each type that has moved behind an alias its old package and name.
//
// Across packages, apidiff identifies a type by those two alone. Once they are restored,
// it accepts the signatures that use the type, and still compares its fields and methods.
func undoMoves(before, after *apidiff.Module) {
	oldScopes := map[string]*types.Scope{}
	for _, p := range before.Packages {
		oldScopes[p.Path()] = p.Scope()
	}
	for _, p := range after.Packages {
		oldScope := oldScopes[p.Path()]
		if oldScope == nil {
			continue
		}
		for _, name := range oldScope.Names() {
			old, isType := oldScope.Lookup(name).(*types.TypeName)
			if !isType || !old.Exported() || old.IsAlias() {
				continue
			}
			alias := p.Scope().Lookup(name)
			target := aliasTarget(alias)
			if target == nil || !inModule(target.Obj().Pkg(), after) {
				continue
			}
			// Overwritten in place, since every use of the type points to this object.
			restored := types.NewTypeName(target.Obj().Pos(), p, name, target)
			*target.Obj() = *restored
			*alias.(*types.TypeName) = *restored
		}
	}
}

// aliasTarget returns the defined type for which an object is just another name, or nil.
func aliasTarget(object types.Object) *types.Named {
	name, isType := object.(*types.TypeName)
	if !isType {
		return nil
	}
	alias, isAlias := name.Type().(*types.Alias)
	if !isAlias {
		return nil
	}
	target, isNamed := types.Unalias(alias).(*types.Named)
	if !isNamed || target.TypeArgs().Len() != alias.TypeParams().Len() {
		return nil
	}
	// A generic alias must pass on its type parameters in order, and accept what its target does.
	for i := range alias.TypeParams().Len() {
		parameter := alias.TypeParams().At(i)
		sameConstraint := types.Identical(parameter.Constraint(), target.TypeParams().At(i).Constraint())
		if target.TypeArgs().At(i) != parameter || !sameConstraint {
			return nil
		}
	}
	return target.Origin()
}

func inModule(p *types.Package, module *apidiff.Module) bool {
	return p != nil && strings.HasPrefix(p.Path()+"/", module.Path+"/")
}

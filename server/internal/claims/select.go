package claims

import (
	"slices"
	"strings"
)

// Use is a part of the claims that a condition reads.
type Use struct {
	// Path leads through nested objects. It is empty for the claims as a whole.
	Path []string
	// Presence says that the condition only tests whether the part is there.
	Presence bool
}

// All is the use of a condition that may read any claim.
var All = []Use{{}}

// Union sorts uses and drops those that are repeated.
func Union(uses []Use) []Use {
	compare := func(a, b Use) int {
		order := slices.Compare(a.Path, b.Path)
		switch {
		case order != 0 || a.Presence == b.Presence:
			return order
		case a.Presence:
			return 1
		}
		return -1
	}
	uses = slices.SortedFunc(slices.Values(uses), compare)
	return slices.CompactFunc(uses, func(a, b Use) bool { return compare(a, b) == 0 })
}

// String returns the use as a condition would write it.
func (u Use) String() string { return strings.Join(append([]string{"auth"}, u.Path...), ".") }

// Find follows the path of a use, and returns how many of its keys are there: -1 without
// a token. If all are, it also returns the claim. If the path ends early at a value that
// is not a map[string]any, it returns that value in a list, since CEL may look inside it.
func (u Use) Find(claims map[string]any) (value any, depth int) {
	if claims == nil {
		return nil, -1
	}
	value = claims
	for _, name := range u.Path {
		object, isObject := value.(map[string]any)
		if !isObject {
			return []any{value}, depth
		}
		child, found := object[name]
		if !found {
			return nil, depth
		}
		value = child
		depth++
	}
	return value, depth
}

// Select returns what some uses read of the claims, which are nil without a token. If
// it is equal for two users, conditions with those uses cannot tell them apart.
func Select(claims map[string]any, uses []Use) []any {
	selected := make([]any, 0, 2*len(uses))
	for _, u := range uses {
		value, depth := u.Find(claims)
		if u.Presence && depth == len(u.Path) {
			value = nil
		}
		selected = append(selected, depth, value)
	}
	return selected
}

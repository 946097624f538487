package query

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// ParseJSON reads the JSON form of a query:
//
//	{"posts": {"1": {"title": 1}}}                fields
//	{"posts": [{"first": 10}, {"title": 1}]}      a window
//	{"me": {"$alias": ["users", "1"], "name": 1}} another path under this name
//
// docs/queries.md has the details. Errors match [ErrInvalid].
func ParseJSON(text []byte) (Query, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if form.Kind != jsonform.Object && form.Kind != jsonform.Array {
		return nil, invalid(nil, fmt.Errorf(`a query is an object such as {"posts": 1} or a window, not %s`, form))
	}
	root, err := parseNode(form, nil)
	if err != nil {
		return nil, err
	}
	if root.Alias != nil && form.Kind == jsonform.Array {
		return nil, invalid(nil, errors.New(`a search is a window over a word index, as in {"postSearch": [{"search": "oak"}, 1]}`))
	}
	if root.Alias != nil {
		return nil, invalid(nil, errors.New(`an alias needs a name, as in {"name": {"$alias": [...]}}`))
	}
	return root.Children, root.Children.Check()
}

// parseNode reads what is asked of the key at path.
func parseNode(form jsonform.Value, path key.Path) (Node, error) {
	switch {
	case form.Kind == jsonform.Object:
		return parseFields(form, path)
	case form.Kind == jsonform.Array:
		return parseWindow(form, path)
	case form.Kind == jsonform.Number && form.Text == "1", form.Kind == jsonform.Bool && form.Text == "true":
		return Node{Sum: 1}, nil
	}
	return Node{}, invalid(path, fmt.Errorf("expected 1, an object of fields or a window, not %s", form))
}

// parseFields reads an object, whose members are keys, $alias and $query.
func parseFields(form jsonform.Value, path key.Path) (n Node, err error) {
	var aliasQuery *jsonform.Value // the $query member
	for _, member := range form.Items {
		k, isKey := key.FromMember(member.Name)
		switch {
		case isKey:
			child, err := parseNode(member, path.Child(k))
			if err != nil {
				return n, err
			}
			child.Key = k
			n.Children = append(n.Children, child)
		case member.Name == "$alias":
			n.Alias, err = member.Path()
			if err != nil {
				return n, invalid(path, fmt.Errorf("$alias: %w", err))
			}
		case member.Name == "$query":
			aliasQuery = &member
		default:
			return n, invalid(path, fmt.Errorf("%.80q is not $alias or $query; write a key that starts with $ as %.80q", member.Name, "$"+member.Name))
		}
	}
	if aliasQuery != nil {
		if n.Alias == nil || len(n.Children) > 0 {
			return n, invalid(path, errors.New("$query goes with $alias and no other member"))
		}
		return parseAliasQuery(*aliasQuery, n.Alias, path)
	}
	if len(n.Children) == 0 {
		n.Sum = 1
		n.Exists = n.Alias == nil
	}
	return n, nil
}

// parseAliasQuery reads a $query member, which says what is asked of the node at alias.
func parseAliasQuery(form jsonform.Value, alias, path key.Path) (Node, error) {
	n, err := parseNode(form, path)
	switch {
	case err != nil:
		return n, err
	case n.Alias == nil:
		n.Alias = alias
	case form.Kind == jsonform.Array:
		// A window has an alias only if it is a search. The index to search is at
		// alias, not at path.
		text := n.Alias[1]
		n.Alias = Search(text, alias...)
	default:
		return n, invalid(path, errors.New("$query cannot be another alias"))
	}
	return n, nil
}

// parseWindow returns the node of a branch whose one child is the window's range.
func parseWindow(form jsonform.Value, path key.Path) (Node, error) {
	if len(form.Items) != 2 || form.Items[0].Kind != jsonform.Object {
		return Node{}, invalid(path, errors.New(`a window is [options, fields], as in [{"first": 10}, {"title": 1}]`))
	}
	options := map[string]string{}
	for _, option := range form.Items[0].Items {
		options[option.Name] = option.String()
		if _, isBound := boundOptions[option.Name]; isBound || option.Name == "search" {
			if option.Kind != jsonform.String {
				return Node{}, invalid(path, fmt.Errorf("%s must be a key, which is a string, not %s", option.Name, option))
			}
			options[option.Name] = option.Text
		}
	}
	var parent Node
	if text, isSearch := options["search"]; isSearch {
		parent.Alias = Search(text, path...)
		delete(options, "search")
	}
	window, err := ParseWindow(options)
	if err != nil {
		return Node{}, invalid(path, err)
	}
	n, err := parseNode(form.Items[1], path)
	if err != nil {
		return Node{}, err
	}
	if n.Alias != nil {
		return Node{}, invalid(path, errors.New("the rows of a window cannot be an alias"))
	}
	rows := window.node()
	n.Key = rows.Key
	n.End = rows.End
	n.Count = rows.Count
	parent.Children = Query{n}
	return parent, nil
}

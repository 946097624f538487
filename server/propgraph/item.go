package propgraph

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
)

// ErrInvalid is returned for a name, an attribute, an edge or a spec that the graph
// cannot have, an edge whose end is missing among them.
var ErrInvalid = errors.New("invalid data")

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: "+format, append([]any{ErrInvalid}, args...)...)
}

// Node is a thing in the graph.
type Node struct {
	Kind, Key string
	Attrs     Attrs
}

// Edge joins two nodes of its partition, and can be traversed from both.
type Edge struct {
	Kind, Key  string
	End1, End2 End
	Attrs      Attrs
}

// End is a node, and the part that it plays in an edge.
type End struct {
	Kind, Key, Role string
	// Cascading removes the node at the other end along with this one.
	Cascading bool
	// CascadingLast limits that to when the other node has no more such edges.
	CascadingLast bool
}

func (e *Edge) end(side int) *End { return [...]*End{&e.End1, &e.End2}[side] }

// checkName is for partitions, kinds and roles.
func checkName(what, name string) error {
	if strings.ContainsFunc(name, func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	}) {
		return invalid("the %s %.80q may have only the letters a to z and A to Z, digits and _", what, name)
	} else if name == "" && what != "partition" {
		return invalid("the %s is missing", what)
	}
	return nil
}

func checkKey(what, k string) error {
	if k == "" {
		return invalid("the %s is missing", what)
	} else if err := key.Check(k); err != nil {
		return invalid("the %s: %w", what, err)
	}
	return nil
}

func (r ref) checkKind() error {
	return cmp.Or(checkName("partition", r.partition), checkName("kind", r.kind))
}

func (r ref) check() error { return cmp.Or(r.checkKind(), checkKey("key", r.key)) }

// A row is a node or an edge as the tree holds it.
type row struct {
	ref
	fields map[string]graph.Value
}

// readRow returns nil if there is none.
func readRow(root tree.Node, r ref) (*row, error) {
	n := root.Get(r.path()...).Read(query.Node{})
	if n.Kind < graph.KindLeaf {
		return nil, root.Err()
	} else if n.Kind == graph.KindLeaf {
		return nil, invalid("a %s is an object of attributes, not a single value", r.class.noun())
	}
	found := &row{r, map[string]graph.Value{}}
	for child := range n.Children.Nodes() {
		switch child.Kind {
		case graph.KindBranch:
			return nil, invalid(`the attribute %.80q is a branch; keep an object whole with {"$value": ...}`, child.Key)
		case graph.KindLeaf:
			found.fields[child.Key] = child.Value
		}
	}
	return found, nil
}

// newRow checks what a program has given. An attribute that is nil is left out.
func newRow(r ref, attrs Attrs) (*row, error) {
	made := &row{r, map[string]graph.Value{}}
	for name, attr := range attrs {
		v, err := valueOf(attr)
		switch {
		case slices.Contains(r.class.builtIn(), name):
			return nil, invalid("%q is no name for an attribute of a %s, which has a field for that", name, r.class.noun())
		case err != nil:
			return nil, invalid("the attribute %.80q: %w", name, err)
		case v.Type() != graph.TypeNull:
			made.fields[name] = v
		}
		if err := checkKey("name of an attribute", name); err != nil {
			return nil, err
		}
	}
	return made, r.check()
}

func nodeRow(partition string, n Node) (*row, error) {
	return newRow(ref{partition, nodes, n.Kind, n.Key}, n.Attrs)
}

func edgeRow(partition string, e Edge) (*row, error) {
	r, err := newRow(ref{partition, edges, e.Kind, e.Key}, e.Attrs)
	if err != nil {
		return nil, err
	}
	for side, names := range endNames {
		end := e.end(side)
		r.fields[names.kind], r.fields[names.key] = graph.String(end.Kind), graph.String(end.Key)
		r.fields[names.role], r.fields[names.cascading] = graph.String(end.Role), graph.Bool(end.Cascading)
		if end.CascadingLast {
			r.fields[names.cascadingLast] = graph.Bool(true)
		}
	}
	return r, r.checkEnds()
}

// check is for a row from anywhere.
func (r *row) check() error {
	err := r.ref.check()
	for _, name := range slices.Sorted(maps.Keys(r.fields)) {
		v := r.fields[name]
		err = cmp.Or(err, checkKey("name of an attribute", name))
		switch {
		case err != nil:
		case name == "key" && v != graph.String(r.key), name == "kind" && v != graph.String(r.kind):
			err = invalid("the attribute %q differs from the %s's %s", name, r.class.noun(), name)
		case v.Type() == graph.TypeLink && !r.isLink(name):
			err = invalid("the attribute %.80q is a link; join nodes by an edge", name)
		}
	}
	if err == nil && r.class == edges {
		err = r.checkEnds()
	}
	return err
}

func (r *row) isLink(field string) bool { return r.class == edges && slices.Contains(endLinks, field) }

func (r *row) checkEnds() error {
	for side, names := range endNames {
		for _, name := range []string{names.kind, names.key, names.role} {
			if t := r.fields[name].Type(); t != graph.TypeString && t != graph.TypeNull {
				return invalid("the %s must be a string", name)
			}
		}
		end := r.end(side)
		if err := cmp.Or(checkName(names.kind, end.Kind), checkKey(names.key, end.Key), checkName(names.role, end.Role)); err != nil {
			return err
		}
		if r.fields[names.cascading].Type() != graph.TypeBool {
			return invalid("the %s must be true or false", names.cascading)
		}
		if t := r.fields[names.cascadingLast].Type(); t != graph.TypeBool && t != graph.TypeNull {
			return invalid("the %s must be true, false or left out", names.cascadingLast)
		}
	}
	return nil
}

func (r *row) end(side int) End {
	text := func(name string) string {
		if v := r.fields[name]; v.Type() == graph.TypeString {
			return v.Text()
		}
		return ""
	}
	names := endNames[side]
	return End{text(names.kind), text(names.key), text(names.role), r.fields[names.cascading].Bool(), r.fields[names.cascadingLast].Bool()}
}

// endNode returns the node at one end of an edge.
func (r *row) endNode(side int) ref {
	end := r.end(side)
	return ref{r.partition, nodes, end.Kind, end.Key}
}

// spec returns the spec of an edge as seen from one end.
func (r *row) spec(side int) string {
	far := r.end(1 - side)
	return r.end(side).Role + ":" + r.kind + ":" + far.Role + ":" + far.Kind
}

// sideOf returns the end from which a node sees an edge under a spec.
func (r *row) sideOf(node ref, spec string) int {
	if r.endNode(0) == node && r.spec(0) == spec {
		return 0
	}
	return 1
}

func (r *row) attrs() Attrs {
	attrs := Attrs{}
	for name, v := range r.fields {
		if v.Type() != graph.TypeNull && !slices.Contains(r.class.builtIn(), name) {
			attrs[name] = attrOf(v)
		}
	}
	return attrs
}

func (r *row) node() *Node {
	if r == nil || r.class != nodes {
		return nil
	}
	return &Node{r.kind, r.key, r.attrs()}
}

func (r *row) edge() *Edge {
	if r == nil || r.class != edges {
		return nil
	}
	return &Edge{r.kind, r.key, r.end(0), r.end(1), r.attrs()}
}

// merge returns the write that sets the row's fields and leaves any others.
func (r *row) merge() graph.Write {
	children := make(map[string]graph.Write, len(r.fields))
	for name, v := range r.fields {
		children[name] = graph.Set(v)
	}
	return graph.Merge(children)
}

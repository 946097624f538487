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

// ErrInvalid is returned for an invalid name, attribute, edge or spec. That includes an edge
// with an end whose node does not exist.
var ErrInvalid = errors.New("invalid data")

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: "+format, append([]any{ErrInvalid}, args...)...)
}

// Node is a vertex of the graph.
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

// End is one end of an edge: a node, and the node's role in the edge.
type End struct {
	Kind, Key, Role string
	// Cascading makes the removal of this end's node remove the node at the other end too.
	Cascading bool
	// CascadingLast limits Cascading to the case where the other node has no other edge of the
	// same spec.
	CascadingLast bool
}

// end returns End1 for side 0, and End2 for side 1.
func (e *Edge) end(side int) *End {
	if side == 0 {
		return &e.End1
	}
	return &e.End2
}

// checkName checks the name of a partition, a kind or a role. Only a partition's name may be
// empty.
func checkName(what, name string) error {
	isForbidden := func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	}
	if strings.ContainsFunc(name, isForbidden) {
		return invalid("the %s %.80q may have only the letters a to z and A to Z, digits and _", what, name)
	}
	if name == "" && what != "partition" {
		return invalid("the %s is missing", what)
	}
	return nil
}

func checkKey(what, k string) error {
	if k == "" {
		return invalid("the %s is missing", what)
	}
	if err := key.Check(k); err != nil {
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

// readRow reads a node or an edge. It returns nil if the row does not exist.
func readRow(root tree.Node, r ref) (*row, error) {
	n := root.Get(r.path()...).Read(query.Node{})
	if n.Kind < graph.KindLeaf {
		return nil, root.Err()
	}
	if n.Kind == graph.KindLeaf {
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

// newRow builds and checks a row from a program's attributes. It leaves out attributes whose
// value is nil.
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
		r.fields[names.kind] = graph.String(end.Kind)
		r.fields[names.key] = graph.String(end.Key)
		r.fields[names.role] = graph.String(end.Role)
		r.fields[names.cascading] = graph.Bool(end.Cascading)
		if end.CascadingLast {
			r.fields[names.cascadingLast] = graph.Bool(true)
		}
	}
	return r, r.checkEnds()
}

// check validates a row that may have come from any interface.
func (r *row) check() error {
	if err := r.ref.check(); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(r.fields)) {
		if err := checkKey("name of an attribute", name); err != nil {
			return err
		}
		v := r.fields[name]
		switch {
		case name == "key" && v != graph.String(r.key), name == "kind" && v != graph.String(r.kind):
			return invalid("the attribute %q differs from the %s's %s", name, r.class.noun(), name)
		case v.Type() == graph.TypeLink && !r.isLink(name):
			return invalid("the attribute %.80q is a link; join nodes by an edge", name)
		}
	}
	if r.class == edges {
		return r.checkEnds()
	}
	return nil
}

// isLink reports whether a field is one of the links from an edge to its nodes.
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
	return End{
		Kind:          text(names.kind),
		Key:           text(names.key),
		Role:          text(names.role),
		Cascading:     r.fields[names.cascading].Bool(),
		CascadingLast: r.fields[names.cascadingLast].Bool(),
	}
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

// sideOf returns the side of the edge, 0 or 1, that has the given node and spec.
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

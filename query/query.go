package query

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
)

// Clock is a point in the history of a tree: the number of primitives in the
// repository after a commit. It rises with every commit, by one or more.
type Clock uint64

// ErrInvalid is returned for a malformed query.
var ErrInvalid = errors.New("invalid query")

// Query is what is wanted from the children of one branch. Its nodes may
// overlap.
type Query []Node

// Node asks for one key, or for the keys of a range.
type Node struct {
	Key string
	// End, if not empty, makes the node the range [Key, End).
	End string
	// Count limits a range to its first Count rows, or its last -Count.
	Count int
	// Clock is the oldest data that this node accepts. Children have their own.
	Clock Clock
	// Alias, if not nil, is read from the root in place of Key, which then only
	// names the result.
	Alias key.Path

	// Children is what is wanted inside each key, which is followed if it is a link.
	// A node without children is a leaf: it asks for the whole subtree and does not
	// follow links.
	Children Query
	// Exists makes a leaf ask only whether the key is there, following links.
	Exists bool
	// Sum is the number of references to a leaf; zero counts as one.
	Sum int
}

// IsRange reports whether n asks for a range of keys.
func (n *Node) IsRange() bool { return n.End != "" }

// IsWhole reports whether n asks for whole subtrees.
func (n *Node) IsWhole() bool { return len(n.Children) == 0 && !n.Exists }

// At returns a node for the single key k, with n's clock, children and other options.
func (n *Node) At(k string) Node {
	return Node{Key: k, Clock: n.Clock, Children: n.Children, Exists: n.Exists, Sum: n.Sum}
}

// Under returns the query that asks for n inside the branch at path.
func (n Node) Under(path key.Path) Query {
	q := Query{n}
	for _, k := range slices.Backward(path) {
		q = Query{{Key: k, Clock: n.Clock, Children: q}}
	}
	return q
}

// Add returns the union of q and others, sorted by key. It merges only nodes that
// ask for exactly the same data. A leaf and a branch at one key both stay, since a
// leaf does not follow links. Nodes with different clocks also stay apart.
func (q Query) Add(others ...Query) Query {
	var terms []term
	for _, operand := range append([]Query{q}, others...) {
		terms = appendTerms(terms, operand, 1)
	}
	return sum(terms)
}

// Subtract returns q without the references that other holds. What other asks
// for beyond q is ignored.
func (q Query) Subtract(other Query) Query {
	return sum(appendTerms(appendTerms(nil, q, 1), other, -1))
}

// A term is a node that is added to a sum or subtracted from it.
type term struct {
	*Node
	sign int // 1 or -1
}

func appendTerms(terms []term, q Query, sign int) []term {
	for i := range q {
		terms = append(terms, term{&q[i], sign})
	}
	return terms
}

// sum merges each group of terms that compare equal into one node. It adds up the
// references of leaves, sums the children of branches in the same way, and drops a
// node that is left with neither.
func sum(terms []term) (total Query) {
	slices.SortFunc(terms, compare)
	for len(terms) > 0 {
		first := terms[0]
		references := 0
		var children []term
		for len(terms) > 0 && compare(first, terms[0]) == 0 {
			if t := terms[0]; len(t.Children) > 0 {
				children = appendTerms(children, t.Children, t.sign)
			} else {
				references += t.sign * cmp.Or(t.Sum, 1)
			}
			terms = terms[1:]
		}
		n := *first.Node
		n.Sum = references
		n.Children = sum(children)
		if n.Sum > 0 || len(n.Children) > 0 {
			total = append(total, n)
		}
	}
	return total
}

func compare(a, b term) int {
	if c := strings.Compare(a.Key, b.Key); c != 0 {
		return c
	}
	return cmp.Or(strings.Compare(a.End, b.End), cmp.Compare(a.Count, b.Count), cmp.Compare(a.Clock, b.Clock),
		cmp.Compare(a.form(), b.form()), slices.Compare(a.Alias, b.Alias))
}

// form numbers the kinds of node that never merge with each other: a leaf, an
// existence check and a branch, each with or without an alias.
func (n *Node) form() (form int) {
	switch {
	case len(n.Children) > 0:
		form = 2
	case n.Exists:
		form = 1
	}
	if n.Alias != nil {
		form += 3
	}
	return form
}

// NotBefore returns q with the clock of every node raised to at least clock.
func (q Query) NotBefore(clock Clock) Query {
	return q.rewrite(func(n *Node) { n.Clock = max(n.Clock, clock) })
}

// Plain returns the query for the data that q needs, whatever its age: without
// clocks, reference counts or aliases, which become paths from the root.
func (q Query) Plain() Query {
	var hoisted []Query
	plain := q.rewrite(func(n *Node) {
		n.Clock = 0
		if n.Alias != nil {
			hoisted = append(hoisted, n.Target(n.Alias))
		}
	})
	for i := range hoisted {
		hoisted[i] = hoisted[i].withoutAliases()
	}
	return plain.withoutAliases().Add(hoisted...).rewrite(func(n *Node) { n.Sum = min(n.Sum, 1) })
}

// Target returns the query, starting at the root, that applies n to the node at
// path. Readers use it to follow a link or an alias.
func (n *Node) Target(path key.Path) Query {
	switch {
	case len(path) > 0:
		return n.At(path[len(path)-1]).Under(path[:len(path)-1])
	case n.IsWhole():
		return Query{{End: key.Max, Clock: n.Clock, Sum: n.Sum}}
	}
	return n.Children
}

func (q Query) withoutAliases() (kept Query) {
	for _, n := range q {
		if n.Alias != nil {
			continue
		}
		if len(n.Children) > 0 {
			n.Children = n.Children.withoutAliases()
			n.Exists = len(n.Children) == 0
		}
		kept = append(kept, n)
	}
	return kept
}

// rewrite returns a copy of q with change applied to each node, children first.
func (q Query) rewrite(change func(*Node)) Query {
	q = slices.Clone(q)
	for i := range q {
		q[i].Children = q[i].Children.rewrite(change)
		change(&q[i])
	}
	return q
}

// Check reports the first node of q that is malformed.
func (q Query) Check() error { return q.check(nil) }

func (q Query) check(path key.Path) error {
	for i := range q {
		n := &q[i]
		if err := n.check(len(path)); err != nil {
			return invalid(path, err)
		}
		if err := n.Children.check(append(path, n.Key)); err != nil {
			return err
		}
	}
	return nil
}

// check checks n itself, without its children. Depth is the number of its ancestors.
func (n *Node) check(depth int) error {
	if err := key.Check(n.Key); err != nil {
		return err
	}
	if err := n.Alias.Check(); err != nil {
		return err
	}
	switch {
	case depth >= key.MaxDepth:
		return fmt.Errorf("it is nested more than %d deep", key.MaxDepth)
	case n.IsRange() && n.End < n.Key:
		return fmt.Errorf("the range from %q ends before it starts, at %q", n.Key, n.End)
	case n.IsRange() && n.Alias != nil:
		return errors.New("a range cannot have an alias")
	case !n.IsRange() && n.Count != 0:
		return fmt.Errorf("%q has a count but is not a range", n.Key)
	case n.Count == math.MinInt: // Its negation overflows.
		return fmt.Errorf("the count %d is too large", n.Count)
	case n.Sum < 0:
		return fmt.Errorf("%q has a negative sum", n.Key)
	case n.End != key.Max:
		return key.Check(n.End)
	}
	return nil
}

func invalid(path key.Path, cause error) error {
	return fmt.Errorf("%w at %s: %w", ErrInvalid, path, cause)
}

// String returns q in a compact notation. "a" is a leaf, "a?" asks whether a
// exists, "a{b c}" is a branch, "[b..f]#-3" the last three rows of a range (see
// [key.QuoteRange]) and "a=/x/y" an alias. "@5" is a clock and "*2" a sum.
// Queries with equal strings ask for the same data.
func (q Query) String() string {
	var b strings.Builder
	q.write(&b)
	return b.String()
}

func (q Query) write(b *strings.Builder) {
	for i := range q {
		n := &q[i]
		if i > 0 {
			b.WriteByte(' ')
		}
		if n.IsRange() {
			b.WriteString("[" + key.QuoteRange(n.Key, n.End) + "]")
		} else {
			b.WriteString(key.Quote(n.Key))
		}
		if n.Count != 0 {
			fmt.Fprintf(b, "#%d", n.Count)
		}
		if n.Alias != nil {
			b.WriteString("=" + n.Alias.String())
		}
		if len(n.Children) > 0 {
			b.WriteByte('{')
			n.Children.write(b)
			b.WriteByte('}')
		} else if n.Exists {
			b.WriteByte('?')
		}
		if n.Sum > 1 {
			fmt.Fprintf(b, "*%d", n.Sum)
		}
		if n.Clock != 0 {
			fmt.Fprintf(b, "@%d", n.Clock)
		}
	}
}

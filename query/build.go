package query

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/winnow-sync/winnow/graph/key"
)

// Fields asks for the whole subtree at each key.
func Fields(keys ...string) Query {
	q := make(Query, len(keys))
	for i, k := range keys {
		q[i] = Node{Key: k, Sum: 1}
	}
	return q.Add()
}

// Under asks for fields inside the branch k, or for all of it if there are none.
func Under(k string, fields ...Query) Query {
	return Node{Key: k}.withFields(fields)
}

// Alias is like [Under], but reads the node at path and gives it another name.
func Alias(name string, path key.Path, fields ...Query) Query {
	return Node{Key: name, Alias: append(key.Path{}, path...)}.withFields(fields)
}

// withFields returns the query of n with fields as its children, or of n as a leaf
// if there are no fields.
func (n Node) withFields(fields []Query) Query {
	n.Children = Query(nil).Add(fields...)
	if len(n.Children) == 0 {
		n.Sum = 1
	}
	return Query{n}
}

// Window is a range of a branch's rows. The zero Window is all of them.
type Window struct {
	from, to string // to is empty if unbounded
	count    int
	empty    bool // the window selects no rows, which a count of zero cannot express
}

// All is the window of every row.
func All() Window { return Window{} }

// First is the window of the first n rows. It is empty if n is not positive.
func First(n int) Window { return Window{count: n, empty: n <= 0} }

// Last is the window of the last n rows. It is empty if n is not positive.
func Last(n int) Window { return Window{count: -n, empty: n <= 0} }

// Since narrows w to k and the keys above it.
func (w Window) Since(k string) Window {
	w.from = max(w.from, key.Ceil(k))
	return w
}

// After narrows w to the keys above k.
func (w Window) After(k string) Window { return w.Since(key.Through(k)) }

// Before narrows w to the keys below k.
func (w Window) Before(k string) Window {
	k = key.Ceil(k)
	if w.to == "" || k < w.to {
		w.to = k
	}
	w.empty = w.empty || k == key.Min
	return w
}

// Until narrows w to k and the keys below it.
func (w Window) Until(k string) Window { return w.Before(key.Through(k)) }

// Of asks for fields of each row, or for whole rows if there are none.
func (w Window) Of(fields ...Query) Query { return w.node().withFields(fields) }

// Keys asks only which rows there are.
func (w Window) Keys() Query {
	n := w.node()
	n.Exists = true
	return n.withFields(nil)
}

func (w Window) node() Node {
	n := Node{Key: w.from, End: w.to, Count: w.count}
	if n.End == "" {
		n.End = key.Max
	}
	if w.empty || n.End <= n.Key {
		// An empty range that is still a range, so that its result is a list.
		return Node{Key: key.After(key.Min), End: key.After(key.Min)}
	}
	return n
}

// ParseWindow builds a window from named options, as the JSON form and struct
// tags give them: "first" or "last" with a count, and "after", "before",
// "since" and "until" with a key.
func ParseWindow(options map[string]string) (Window, error) {
	w, err := parseCount(options)
	if err != nil {
		return w, err
	}
	for name, text := range options {
		if name == "first" || name == "last" {
			continue
		}
		narrow, isBound := boundOptions[name]
		if !isBound {
			return w, fmt.Errorf("%q is not an option of a window: use first, last, after, before, since or until", name)
		}
		w = narrow(w, text)
		if err := key.Check(text); err != nil {
			return w, err
		}
	}
	return w, nil
}

var boundOptions = map[string]func(Window, string) Window{
	"after": Window.After, "before": Window.Before, "since": Window.Since, "until": Window.Until,
}

func parseCount(options map[string]string) (Window, error) {
	first, hasFirst := options["first"]
	last, hasLast := options["last"]
	switch {
	case hasFirst && hasLast:
		return Window{}, errors.New("a window takes first or last, not both")
	case hasFirst:
		return countedWindow(First, "first", first)
	case hasLast:
		return countedWindow(Last, "last", last)
	}
	return All(), nil
}

// countedWindow calls window with the count that is the text of the named option.
func countedWindow(window func(int) Window, name, text string) (Window, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return Window{}, fmt.Errorf("%s must be a whole number of rows, not %.40s", name, text)
	}
	return window(n), nil
}

package live

import "math/rand/v2"

// An interval is the extent [from, to) of a window, and a node of a treap of
// them. Each knows the greatest end in its subtree, so finding the windows
// that hold a key skips those that do not. A nil *interval is the empty treap.
type interval struct {
	from, to    string
	probe       *probe
	priority    uint32
	greatest    string
	left, right *interval
}

func (t *interval) before(other *interval) bool {
	if t.from == other.from {
		return t.probe.order < other.probe.order
	}
	return t.from < other.from
}

func (t *interval) with(left, right *interval) *interval {
	t.left = left
	t.right = right
	t.greatest = t.to
	for _, child := range [...]*interval{left, right} {
		if child != nil {
			t.greatest = max(t.greatest, child.greatest)
		}
	}
	return t
}

// split returns the intervals before at, and those after it.
func (t *interval) split(at *interval) (low, high *interval) {
	switch {
	case t == nil:
		return nil, nil
	case t == at:
		return t.left, t.right
	case t.before(at):
		low, high = t.right.split(at)
		return t.with(t.left, low), high
	}
	low, high = t.left.split(at)
	return low, t.with(high, t.right)
}

// join returns the treap of t and high, all of which comes after t.
func (t *interval) join(high *interval) *interval {
	switch {
	case t == nil:
		return high
	case high == nil:
		return t
	case t.priority > high.priority:
		return t.with(t.left, t.right.join(high))
	}
	return high.with(t.join(high.left), high.right)
}

func (t *interval) insert(i *interval) *interval {
	low, high := t.split(i)
	i.priority = rand.Uint32()
	return low.join(i.with(nil, nil)).join(high)
}

func (t *interval) remove(i *interval) *interval {
	low, high := t.split(i)
	return low.join(high)
}

func (t *interval) overlapping(from, to string, visit func(*probe)) {
	if t == nil || t.greatest <= from {
		return
	}
	t.left.overlapping(from, to, visit)
	if t.from < to {
		if from < t.to {
			visit(t.probe)
		}
		t.right.overlapping(from, to, visit)
	}
}

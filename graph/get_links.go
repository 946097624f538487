package graph

import (
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/query"
)

// A linkTarget is the path that a link or an alias leads to, and what is wanted there.
type linkTarget struct {
	path string // encoded like the text of a link Value
	want *query.Node
}

// A queuedLink is a link or an alias whose target is read in the second phase of a Get.
type queuedLink struct {
	linkTarget
	// hops is the link's position in its chain. It is 1 for a link that the query met.
	hops int
	// If hops is above 1, the link was met while reading the target of getter.links[parent].
	// The first prefixLen bytes of the parent's path are then the path of the link itself.
	parent    int
	prefixLen int
}

// maxScannedLinks is the number of links that are quicker to scan than to put in a map.
const maxScannedLinks = 12

// queueLink queues a link that the query met. Queuing each target only once keeps the
// work linear when many links lead to one place.
func (r *getter) queueLink(link Value, want *query.Node) {
	if r.Shallow {
		return
	}
	target := linkTarget{link.text, want}
	for i := range min(len(r.links), maxScannedLinks) {
		if other := &r.links[i]; other.hops == 1 && other.linkTarget == target {
			return
		}
	}
	if len(r.links) >= maxScannedLinks {
		if r.queued[target] {
			return
		}
		if r.queued == nil {
			r.queued = map[linkTarget]bool{}
		}
		r.queued[target] = true
	}
	if r.links == nil {
		r.links = make([]queuedLink, 0, maxScannedLinks)
	}
	r.links = append(r.links, queuedLink{linkTarget: target, hops: 1})
}

// readTarget answers want for the node at path inside b, and returns the query, relative
// to b, for what is missing. Path is what remains of the path of r.links[i].
func (r *getter) readTarget(b *branch, path string, want *query.Node, i int, found *branch) (unknown query.Query) {
	if path == "" { // The link leads to the root.
		more, unknown := r.readBranch(b, want)
		r.merge(found, more)
		return unknown
	}
	k, rest, _ := strings.Cut(path, "\x00")
	st := b.stateOf(k)
	switch {
	case !st.satisfies(want):
		return want.Target(Value{typ: TypeLink, text: path}.Path())
	case st.kind == KindBranch && rest != "":
		// Targets mostly share the start of their paths, so this one is added to the
		// branch that earlier targets have put into the answer.
		s := found.at(k)
		if s.children == nil {
			s.children = newBranch(r.owner, min(len(r.links)-i, st.children.slotCount()))
		}
		s.state = state{kind: KindBranch, clock: st.clock, children: s.children.ownedBy(r.owner)}
		unknown = r.readTarget(st.children, rest, want, i, s.children)
		found.set(k, s)
	default:
		if st.kind == KindBranch {
			st.children, unknown = r.readBranch(st.children, want)
		} else if st.value.typ == TypeLink && (rest != "" || !want.IsWhole()) {
			r.queueNextHop(i, st.value, rest)
		}
		r.put(found, keySpan(k, st))
	}
	if len(unknown) > 0 {
		unknown = query.Query{{Key: k, Clock: want.Clock, Children: unknown}}
	}
	return unknown
}

// queueNextHop queues a link that was met on the path of r.links[i]. Rest is the part
// of that path after the link.
func (r *getter) queueNextHop(i int, link Value, rest string) {
	parent := r.links[i]
	r.links = append(r.links, queuedLink{
		linkTarget: linkTarget{link.text + rest, parent.want},
		hops:       parent.hops + 1,
		parent:     i,
		prefixLen:  len(parent.path) - len(rest),
	})
}

// cycleError describes the chain that led to r.links[i], which has too many hops.
func (r *getter) cycleError(i int) error {
	var chain []string
	for link := r.links[i]; link.hops > 1; link = r.links[link.parent] {
		path := r.links[link.parent].path[:link.prefixLen]
		chain = append(chain, Value{typ: TypeLink, text: path}.String())
	}
	slices.Reverse(chain)
	for end, path := range chain {
		if first := slices.Index(chain, path); first < end {
			return fmt.Errorf("%w: %s; point one of these links elsewhere", ErrCycle, strings.Join(chain[first:end+1], " -> "))
		}
	}
	return fmt.Errorf("%w: more than %d links in a row from %s", ErrCycle, r.Hops, chain[0])
}

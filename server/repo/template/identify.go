package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A write finds existing primitives by deriving read templates from its own. Linked
// templates that are all anchors, all keyed or all unique form a cluster, which one read
// matches as a whole. A clusterKind holds the rules for one of those three kinds.
type clusterKind struct {
	// fields reports whether a template is of this kind, and which fields it is compared by.
	fields func(*writeNode) (_ keywordSet, member bool)
	// exactlyOne requires that each member has exactly one match.
	exactlyOne bool
}

const allFields = ^keywordSet(0)

var (
	anchors = clusterKind{exactlyOne: true, fields: func(wn *writeNode) (keywordSet, bool) { return allFields, wn.anchored }}
	keys    = clusterKind{fields: func(wn *writeNode) (keywordSet, bool) { return wn.identityFields(wn.key) }}
	uniques = clusterKind{fields: func(wn *writeNode) (keywordSet, bool) { return wn.identityFields(wn.unique) }}
)

// identityFields returns the fields that wn's key or unique clause c compares, including
// the clauses that imply them. It reports false if c is nil or wn is anchored.
func (wn *writeNode) identityFields(c *clause) (keywordSet, bool) {
	if c == nil || wn.anchored {
		return 0, false
	}
	fields := keywordSet(c.number) | keywordsOf(kwPath)
	if fields.has(kwTypeGUID) {
		fields |= keywordsOf(kwType)
	}
	if fields.has(kwValue) {
		fields |= keywordsOf(kwLink)
	}
	// A key must not find the node of another branch, which would lose the write.
	if c == wn.key && wn.underPath() {
		fields |= keywordsOf(kwLeft)
	}
	return fields, true
}

// underPath reports whether wn is a tree node below a template that has a path clause.
func (wn *writeNode) underPath() bool {
	return wn.attachment == referrer && wn.linkage == repo.Left && (wn.parent.field(kwPath) != nil || wn.parent.underPath())
}

// joinsParent reports whether wn and its parent are in one cluster.
func (k clusterKind) joinsParent(wn *writeNode) bool {
	if wn.parent == nil {
		return false
	}
	fields, member := k.fields(wn)
	parentFields, parentMember := k.fields(wn.parent)
	// The link between the two is a field of the one that points to the other.
	if wn.attachment == target {
		fields = parentFields
	}
	return member && parentMember && fields.has(keyword(wn.linkage))
}

// roots visits the outermost template of each cluster.
func (k clusterKind) roots(root *writeNode, visit func(*writeNode)) {
	root.each(func(wn *writeNode) {
		if _, member := k.fields(wn); member && !k.joinsParent(wn) {
			visit(wn)
		}
	})
}

// template returns the read that matches wn and the members of its cluster inside it. The
// read's subtemplates are in the same order as wn's.
func (k clusterKind) template(wn *writeNode) *node {
	fields, _ := k.fields(wn)
	tests := wn.tests(fields)
	if wn.previous != 0 && k.exactlyOne {
		tests = append(tests, &clause{keyword: kwGUID, op: equal, ids: []repo.ID{wn.previous}})
	} else if wn.previous != 0 {
		tests = append(tests, &clause{keyword: kwGUID, op: unequal, ids: []repo.ID{wn.previous}})
	}
	if wn.attachment == referrer && fields.has(keyword(wn.linkage)) && !k.joinsParent(wn) {
		tests = append(tests, wn.linkOutside(wn.linkage, wn.parent))
	}
	var subs []*node
	for _, sub := range wn.subs {
		if k.joinsParent(sub) {
			n := k.template(sub)
			n.attachment = sub.attachment
			n.linkage = sub.linkage
			tests = append(tests, &clause{keyword: kwSub, sub: n})
			subs = append(subs, n)
		} else if sub.attachment == target && fields.has(keyword(sub.linkage)) {
			tests = append(tests, wn.linkOutside(sub.linkage, sub))
		}
	}
	n := wn.newLookup(tests)
	n.subs = subs
	if k.exactlyOne {
		n.maxCount = 1
	}
	return n
}

func (wn *writeNode) newLookup(tests []*clause) *node {
	n := newLookup(tests...)
	n.valueComparator = wn.valueComparator
	return n
}

// tests returns a test for each of the fields that wn gives by a clause of its own.
func (wn *writeNode) tests(fields keywordSet) (tests []*clause) {
	for _, c := range wn.fields {
		if !fields.has(c.keyword) {
			continue
		}
		if c.keyword.isLinkage() {
			c = pointsTo(repo.Linkage(c.keyword), wn.links[c.keyword])
		}
		tests = append(tests, c)
	}
	return tests
}

// linkOutside returns the test for wn's link to a template outside its cluster. A link to
// any primitive passes, unless the other template has a known primitive or is in the tree.
func (wn *writeNode) linkOutside(l repo.Linkage, other *writeNode) *clause {
	var tests []*clause
	switch path := other.field(kwPath); {
	case other.id != 0:
		return pointsTo(l, other.id)
	case path != nil:
		tests = append(tests, path)
	case other == wn.parent && wn.underPath():
		return &clause{keyword: kwFalse}
	}
	sub := newLookup(tests...)
	sub.attachment = target
	sub.linkage = l
	return &clause{keyword: kwSub, sub: sub}
}

// matchCluster looks for a match of the whole cluster whose root is wn, and reports whether
// there is one. If so, it calls assign with each member and its primitive.
func (r *Reader) matchCluster(k clusterKind, wn *writeNode, assign func(*writeNode, repo.ID)) bool {
	var visit func(*writeNode, *node, repo.ID)
	visit = func(wn *writeNode, n *node, id repo.ID) {
		assign(wn, id)
		p := r.primitive(id)
		subs := n.subs
		for _, sub := range wn.subs {
			if k.joinsParent(sub) {
				visit(sub, subs[0], r.collect(subs[0], &p, needFirst).rows[0])
				subs = subs[1:]
			}
		}
	}
	n := k.template(wn)
	id := r.find(n)
	if id != 0 {
		visit(wn, n, id)
	}
	return id != 0
}

// identify decides which templates reuse an existing primitive and which version one, and
// checks the unique clauses. Anchors are resolved first, then keys, then unique.
func (r *Reader) identify(root *writeNode) {
	anchors.roots(root, func(wn *writeNode) {
		found := r.matchCluster(anchors, wn, func(wn *writeNode, id repo.ID) { wn.id = id })
		if !found {
			protocol.Empty.Fail("the anchor %.200s does not match exactly one primitive", wn.source)
		}
	})
	keys.roots(root, func(wn *writeNode) { r.matchCluster(keys, wn, func(wn *writeNode, id repo.ID) { wn.matched = id }) })
	root.each(r.reconcile)
	uniques.roots(root, func(wn *writeNode) {
		if id := r.find(uniques.template(wn)); id != 0 && wn.id == 0 {
			protocol.Exists.Fail("%.200s is not unique: it matches %s", wn.source, r.primitive(id).GUID)
		}
	})
}

// reconcile decides what to do with the primitive that wn's key found. If the primitive
// has everything that the template states, it is reused. Otherwise it is versioned.
func (r *Reader) reconcile(wn *writeNode) {
	if wn.matched == 0 || wn.id != 0 || wn.previous != 0 {
		return
	}
	if p := r.primitive(wn.matched); r.canReuse(wn, &p) {
		wn.id = wn.matched
	} else {
		wn.previous = wn.matched
	}
}

// canReuse reports whether p has the fields and links that wn states. As a side effect,
// the templates that wn links to are resolved, as resolvesTo describes.
func (r *Reader) canReuse(wn *writeNode, p *repo.Primitive) bool {
	n := wn.newLookup(wn.tests(allFields))
	n.byGUID = true
	reusable := r.passesShallow(n, n.tests, p)
	// Every target is resolved, even after one has differed.
	for _, sub := range wn.subs {
		if sub.attachment != target {
			continue
		}
		sameTarget := r.resolvesTo(sub, p.Links[sub.linkage])
		reusable = reusable && sameTarget
	}
	if wn.attachment == referrer {
		sameParent := r.resolvesTo(wn.parent, p.Links[wn.linkage])
		// As in graphd, a parent that is new does not keep its child from being reused.
		if !sameParent && wn.parent.id != 0 {
			return false
		}
	}
	return reusable
}

// resolvesTo reports whether wn will reuse the primitive id. It first resolves wn if it
// can: a template with a key is reconciled, and one without a key takes id if that fits.
func (r *Reader) resolvesTo(wn *writeNode, id repo.ID) bool {
	if wn.key != nil {
		r.reconcile(wn)
	} else if id != 0 && wn.id == 0 && wn.previous == 0 {
		p := r.primitive(id)
		if r.canReuse(wn, &p) {
			wn.id = id
		}
	}
	return id != 0 && wn.id == id
}

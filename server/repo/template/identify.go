package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A write finds existing primitives by reading templates that it derives from its
// own. A cluster is the drafts that one such read covers.
type cluster struct {
	// fields returns the fields that a draft is compared by, if it takes part.
	fields func(*writeNode) (_ keywordSet, member bool)
	// exactlyOne wants exactly one match for each member.
	exactlyOne bool
}

const allFields = ^keywordSet(0)

var (
	anchors = cluster{exactlyOne: true, fields: func(wn *writeNode) (keywordSet, bool) { return allFields, wn.anchored }}
	keys    = cluster{fields: func(wn *writeNode) (keywordSet, bool) { return wn.identityFields(wn.key) }}
	uniques = cluster{fields: func(wn *writeNode) (keywordSet, bool) { return wn.identityFields(wn.unique) }}
)

// identityFields returns the fields of d's key or unique clause.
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

// underPath reports whether d is in the tree by way of a path around it.
func (wn *writeNode) underPath() bool {
	return wn.attachment == referrer && wn.linkage == repo.Left && (wn.parent.field(kwPath) != nil || wn.parent.underPath())
}

// joinsParent reports whether d and its parent are in one cluster.
func (k cluster) joinsParent(wn *writeNode) bool {
	if wn.parent == nil {
		return false
	}
	own, member := k.fields(wn)
	parents, parentMember := k.fields(wn.parent)
	if wn.attachment == target {
		own = parents
	}
	return member && parentMember && own.has(keyword(wn.linkage))
}

// roots visits the outermost draft of each cluster.
func (k cluster) roots(root *writeNode, visit func(*writeNode)) {
	root.each(func(wn *writeNode) {
		if _, member := k.fields(wn); member && !k.joinsParent(wn) {
			visit(wn)
		}
	})
}

// template returns the read for d and the part of its cluster inside it. The
// subtemplates are in the order of d's.
func (k cluster) template(wn *writeNode) *node {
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
			tests, subs = append(tests, &clause{keyword: kwSub, sub: n}), append(subs, n)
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

// tests returns the tests for those of some fields that d gives by itself.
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

// linkOutside returns the test for d's link to a draft outside its cluster. Any
// primitive will do, unless the draft stands for a known one or is in the tree.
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

// matchCluster gives each member of a cluster its primitive, if the whole has a match.
func (r *Reader) matchCluster(k cluster, wn *writeNode, assign func(*writeNode, repo.ID)) bool {
	var visit func(*writeNode, *node, repo.ID)
	visit = func(wn *writeNode, n *node, id repo.ID) {
		assign(wn, id)
		p, subs := r.primitive(id), n.subs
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

// identify settles which drafts are reused and which version something, and
// checks that those which are to be unique would be.
func (r *Reader) identify(root *writeNode) {
	anchors.roots(root, func(wn *writeNode) {
		if !r.matchCluster(anchors, wn, func(wn *writeNode, id repo.ID) { wn.id = id }) {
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

// reconcile reuses what a key found if that is all that the template says, and
// otherwise versions it.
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

// canReuse reports whether p has the fields and links that d states. It reuses the
// drafts without a key that p's links turn out to fulfil.
func (r *Reader) canReuse(wn *writeNode, p *repo.Primitive) bool {
	n := wn.newLookup(wn.tests(allFields))
	n.byGUID = true
	fulfilled := r.passesShallow(n, n.tests, p)
	for _, sub := range wn.subs {
		if sub.attachment == target {
			fulfilled = r.resolvesTo(sub, p.Links[sub.linkage]) && fulfilled
		}
	}
	// As in graphd, a parent that is new does not keep its child from being reused.
	if wn.attachment == referrer && !r.resolvesTo(wn.parent, p.Links[wn.linkage]) && wn.parent.id != 0 {
		return false
	}
	return fulfilled
}

// resolvesTo reports whether a primitive will stand for d.
func (r *Reader) resolvesTo(wn *writeNode, id repo.ID) bool {
	if wn.key != nil {
		r.reconcile(wn)
	} else if id != 0 && wn.id == 0 && wn.previous == 0 && r.canReuse(wn, new(r.primitive(id))) {
		wn.id = id
	}
	return id != 0 && wn.id == id
}

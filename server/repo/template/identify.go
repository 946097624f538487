package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A write finds existing primitives by reading templates that it derives from its
// own. A cluster is the drafts that one such read covers.
type cluster struct {
	// fields returns the fields that a draft is compared by, if it takes part.
	fields func(*draft) (_ wordSet, member bool)
	// single wants exactly one match for each member.
	single bool
}

const allFields = ^wordSet(0)

var (
	anchors = cluster{single: true, fields: func(d *draft) (wordSet, bool) { return allFields, d.anchored }}
	keys    = cluster{fields: func(d *draft) (wordSet, bool) { return d.listed(d.key) }}
	uniques = cluster{fields: func(d *draft) (wordSet, bool) { return d.listed(d.unique) }}
)

// listed returns the fields of d's key or unique clause.
func (d *draft) listed(c *clause) (wordSet, bool) {
	if c == nil || d.anchored {
		return 0, false
	}
	fields := wordSet(c.number) | setOf(wordPath)
	if fields.has(wordTypeGUID) {
		fields |= setOf(wordType)
	}
	if fields.has(wordValue) {
		fields |= setOf(wordLink)
	}
	// A key must not find the node of another branch, which would lose the write.
	if c == d.key && d.underPath() {
		fields |= setOf(wordLeft)
	}
	return fields, true
}

// underPath reports whether d is in the tree by way of a path around it.
func (d *draft) underPath() bool {
	return d.attachment == referrer && d.linkage == repo.Left && (d.parent.field(wordPath) != nil || d.parent.underPath())
}

// joined reports whether d and its parent are in one cluster.
func (k cluster) joined(d *draft) bool {
	if d.parent == nil {
		return false
	}
	own, member := k.fields(d)
	parents, parentMember := k.fields(d.parent)
	if d.attachment == target {
		own = parents
	}
	return member && parentMember && own.has(word(d.linkage))
}

// roots visits the outermost draft of each cluster.
func (k cluster) roots(root *draft, visit func(*draft)) {
	root.each(func(d *draft) {
		if _, member := k.fields(d); member && !k.joined(d) {
			visit(d)
		}
	})
}

// template returns the read for d and the part of its cluster inside it. The
// subtemplates are in the order of d's.
func (k cluster) template(d *draft) *node {
	fields, _ := k.fields(d)
	tests := d.tests(fields)
	if d.previous != 0 && k.single {
		tests = append(tests, &clause{word: wordGUID, op: equal, ids: []repo.ID{d.previous}})
	} else if d.previous != 0 {
		tests = append(tests, &clause{word: wordGUID, op: unequal, ids: []repo.ID{d.previous}})
	}
	if d.attachment == referrer && fields.has(word(d.linkage)) && !k.joined(d) {
		tests = append(tests, d.linkOutside(d.linkage, d.parent))
	}
	var subs []*node
	for _, sub := range d.subs {
		if k.joined(sub) {
			n := k.template(sub)
			n.attachment = sub.attachment
			n.linkage = sub.linkage
			tests, subs = append(tests, &clause{word: wordSub, sub: n}), append(subs, n)
		} else if sub.attachment == target && fields.has(word(sub.linkage)) {
			tests = append(tests, d.linkOutside(sub.linkage, sub))
		}
	}
	n := d.lookup(tests)
	n.subs = subs
	if k.single {
		n.most = 1
	}
	return n
}

func (d *draft) lookup(tests []*clause) *node {
	n := lookup(tests...)
	n.valueComparator = d.valueComparator
	return n
}

// tests returns the tests for those of some fields that d gives by itself.
func (d *draft) tests(fields wordSet) (tests []*clause) {
	for _, c := range d.fields {
		if !fields.has(c.word) {
			continue
		}
		if c.word.isLinkage() {
			c = pointsTo(repo.Linkage(c.word), d.links[c.word])
		}
		tests = append(tests, c)
	}
	return tests
}

// linkOutside returns the test for d's link to a draft outside its cluster. Any
// primitive will do, unless the draft stands for a known one or is in the tree.
func (d *draft) linkOutside(l repo.Linkage, other *draft) *clause {
	var tests []*clause
	switch path := other.field(wordPath); {
	case other.id != 0:
		return pointsTo(l, other.id)
	case path != nil:
		tests = append(tests, path)
	case other == d.parent && d.underPath():
		return &clause{word: wordFalse}
	}
	sub := lookup(tests...)
	sub.attachment = target
	sub.linkage = l
	return &clause{word: wordSub, sub: sub}
}

// match gives each member of a cluster its primitive, if the whole has a match.
func (r *Reader) match(k cluster, d *draft, assign func(*draft, repo.ID)) bool {
	var visit func(*draft, *node, repo.ID)
	visit = func(d *draft, n *node, id repo.ID) {
		assign(d, id)
		p, subs := r.primitive(id), n.subs
		for _, sub := range d.subs {
			if k.joined(sub) {
				visit(sub, subs[0], r.collect(subs[0], &p, needFirst).rows[0])
				subs = subs[1:]
			}
		}
	}
	n := k.template(d)
	id := r.find(n)
	if id != 0 {
		visit(d, n, id)
	}
	return id != 0
}

// identify settles which drafts are reused and which version something, and
// checks that those which are to be unique would be.
func (r *Reader) identify(root *draft) {
	anchors.roots(root, func(d *draft) {
		if !r.match(anchors, d, func(d *draft, id repo.ID) { d.id = id }) {
			protocol.Empty.Fail("the anchor %.200s does not match exactly one primitive", d.source)
		}
	})
	keys.roots(root, func(d *draft) { r.match(keys, d, func(d *draft, id repo.ID) { d.matched = id }) })
	root.each(r.reconcile)
	uniques.roots(root, func(d *draft) {
		if id := r.find(uniques.template(d)); id != 0 && d.id == 0 {
			protocol.Exists.Fail("%.200s is not unique: it matches %s", d.source, r.primitive(id).GUID)
		}
	})
}

// reconcile reuses what a key found if that is all that the template says, and
// otherwise versions it.
func (r *Reader) reconcile(d *draft) {
	if d.matched == 0 || d.id != 0 || d.previous != 0 {
		return
	}
	if p := r.primitive(d.matched); r.fulfils(d, &p) {
		d.id = d.matched
	} else {
		d.previous = d.matched
	}
}

// fulfils reports whether p has the fields and links that d states. It reuses the
// drafts without a key that p's links turn out to fulfil.
func (r *Reader) fulfils(d *draft, p *repo.Primitive) bool {
	n := d.lookup(d.tests(allFields))
	n.byGUID = true
	fulfilled := r.passesAlone(n, n.tests, p)
	for _, sub := range d.subs {
		if sub.attachment == target {
			fulfilled = r.stands(sub, p.Links[sub.linkage]) && fulfilled
		}
	}
	// As in graphd, a parent that is new does not keep its child from being reused.
	if d.attachment == referrer && !r.stands(d.parent, p.Links[d.linkage]) && d.parent.id != 0 {
		return false
	}
	return fulfilled
}

// stands reports whether a primitive will stand for d.
func (r *Reader) stands(d *draft, id repo.ID) bool {
	if d.key != nil {
		r.reconcile(d)
	} else if id != 0 && d.id == 0 && d.previous == 0 && r.fulfils(d, new(r.primitive(id))) {
		d.id = id
	}
	return id != 0 && d.id == id
}

package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Write is a write template.
type Write struct{ root *writeNode }

// A writeNode is one template of a write, together with the primitive that it resolves to.
type writeNode struct {
	*node
	parent *writeNode
	subs   []*writeNode

	// fields holds the clauses that describe the primitive, at most one for each keyword.
	fields []*clause
	given  keywordSet // the fields that the template supplies, by a clause or by nesting
	// version names the primitive to be versioned.
	version *clause
	// key and unique are the fields that identify the primitive, if it has them.
	key, unique *clause
	anchor      *clause
	anchored    bool

	// links holds the links that the template gives by GUID.
	links [4]repo.ID
	// matched is the primitive that the key clause found.
	matched repo.ID
	// previous is the primitive that the new one will version.
	previous repo.ID
	// id and guid identify the template's primitive once it is written. Before that, id is
	// set only if an existing primitive is reused.
	id   repo.ID
	guid repo.GUID
}

// ParseWrite reads a template from l.
func ParseWrite(l *protocol.Lexer) (w *Write, err error) {
	err = protocol.Catch(func() {
		root := (&parser{Lexer: l, writing: true}).template(l.Expect("("))
		root.attach(l)
		w = &Write{newWriteNode(l, root, nil)}
		w.root.propagateAnchors(l, false)
		w.root.replyItems(l)
	})
	return w, err
}

var ignoredInWrites = keywordsOf(kwTrue, kwArrow, kwAttach, kwChoice, kwNewest, kwOldest, kwPageSize,
	kwResultPageSize, kwCountLimit, kwComparator, kwValueComparator, kwSub)

func newWriteNode(l *protocol.Lexer, n *node, parent *writeNode) *writeNode {
	wn := &writeNode{node: n, parent: parent, fields: make([]*clause, 0, len(n.clauses))}
	n.setComparators()
	if n.attachment == referrer {
		wn.markGiven(l, keyword(n.linkage), n.token)
	}
	var seen keywordSet
	for _, c := range n.clauses {
		seen.addOnce(l, c)
		if c.keyword == kwSub {
			if c.sub.attachment == target {
				wn.markGiven(l, keyword(c.sub.linkage), c.token)
			}
			wn.subs = append(wn.subs, newWriteNode(l, c.sub, wn))
		} else if !ignoredInWrites.has(c.keyword) {
			wn.addClause(l, c)
		}
	}
	wn.checkIdentity(l)
	return wn
}

// markGiven records that the template supplies a field, and fails if it already did.
func (wn *writeNode) markGiven(l *protocol.Lexer, w keyword, t protocol.Token) {
	if wn.given.has(w) {
		l.Fail(protocol.Semantics, t, "the primitive's %s is given twice", w)
	}
	wn.given |= keywordsOf(w)
}

func (wn *writeNode) addClause(l *protocol.Lexer, c *clause) {
	switch c.keyword {
	case kwName, kwValue, kwType:
		wn.addTextClause(l, c)
	case kwLeft, kwRight, kwScope, kwTypeGUID, kwGUID, kwPrevious, kwNext:
		wn.addGUIDClause(l, c)
	case kwTimestamp, kwDatatype, kwLive, kwArchival:
		wn.markGiven(l, c.keyword, c.token)
		if c.op != equal {
			l.Fail(protocol.Semantics, c.token, "a write gives this with =")
		}
		wn.fields = append(wn.fields, c)
	case kwPath:
		wn.markGiven(l, kwLeft, c.token)
		wn.markGiven(l, kwName, c.token)
		wn.fields = append(wn.fields, c)
	case kwLink:
		wn.markGiven(l, kwValue, c.token)
		wn.markGiven(l, kwDatatype, c.token)
		wn.fields = append(wn.fields, c)
	case kwKey:
		wn.key = c
	case kwUnique:
		wn.unique = c
	case kwAnchor:
		wn.anchor = c
	case kwResult:
		checkWriteResult(l, c.pattern)
		wn.result = c.pattern
	default:
		l.Fail(protocol.Semantics, c.token, "this clause is for reads")
	}
}

func (wn *writeNode) addTextClause(l *protocol.Lexer, c *clause) {
	switch {
	case c.op != equal || len(c.texts) > 1:
		l.Fail(protocol.Semantics, c.token, "a write gives one string here, with =")
	case wn.field(c.keyword) != nil:
		l.Fail(protocol.Syntax, c.token, "the primitive's %s is given twice", c.keyword)
	case c.keyword == kwType:
		wn.markGiven(l, kwTypeGUID, c.token)
	default:
		wn.markGiven(l, c.keyword, c.token)
	}
	wn.fields = append(wn.fields, c)
}

func (wn *writeNode) addGUIDClause(l *protocol.Lexer, c *clause) {
	switch {
	case c.op == unequal:
	case len(c.guids) > 1 || len(c.guids) == 1 && c.absent:
		l.Fail(protocol.Semantics, c.token, "a write gives one GUID here")
	case c.keyword.isLinkage():
		wn.markGiven(l, c.keyword, c.token)
		wn.fields = append(wn.fields, c)
	case c.absent:
	case c.keyword == kwNext:
		l.Fail(protocol.Semantics, c.token, "a new primitive has no next version; guid= names the one that it replaces")
	default:
		wn.markGiven(l, kwPrevious, c.token)
		wn.version = c
	}
}

func (wn *writeNode) field(w keyword) *clause {
	for _, c := range wn.fields {
		if c.keyword == w {
			return c
		}
	}
	return nil
}

// checkIdentity checks that the key and unique clauses fit the rest of the template.
func (wn *writeNode) checkIdentity(l *protocol.Lexer) {
	if wn.key != nil && (wn.unique != nil || wn.version != nil) {
		l.Fail(protocol.Syntax, wn.key.token, "key finds what to version by itself, so it goes with neither unique nor guid")
	}
	for _, c := range [...]*clause{wn.key, wn.unique} {
		for w := range kwTimestamp + 1 {
			if c != nil && keywordSet(c.number).has(w) && !wn.given.has(w) {
				l.Fail(protocol.Semantics, c.token, "this lists %s, which the template does not give", w)
			}
		}
	}
}

func checkWriteResult(l *protocol.Lexer, pt *pattern) {
	if !keywordsOf(kwList, kwGUID, kwContents, kwLiteral, kwNone).has(pt.keyword) {
		l.Fail(protocol.Semantics, pt.token, "the result of a write is made of guid, contents, literal=, none and lists")
	}
	for _, item := range pt.items {
		checkWriteResult(l, item)
	}
}

// anchoring returns the flag of the anchor clause, or -1 if there is none.
func (wn *writeNode) anchoring() int64 {
	if wn.anchor == nil {
		return -1
	}
	return wn.anchor.number
}

// propagateAnchors marks the templates that stand for existing primitives: those with an
// anchor clause, those that inherit it from a template around them, and every template
// that a marked one points to.
func (wn *writeNode) propagateAnchors(l *protocol.Lexer, inherited bool) {
	inherited = inherited && wn.anchor == nil || wn.anchoring() == flagTrue
	if inherited || wn.anchoring() == flagOther {
		wn.markAnchored(l)
	}
	for _, sub := range wn.subs {
		sub.propagateAnchors(l, inherited)
	}
}

func (wn *writeNode) markAnchored(l *protocol.Lexer) {
	if wn.anchoring() == flagFalse {
		l.Fail(protocol.Semantics, wn.anchor.token, "an anchor points to this primitive, so it must exist too")
	}
	if wn.anchored {
		return
	}
	wn.anchored = true
	if wn.attachment == referrer {
		wn.parent.markAnchored(l)
	}
	for _, sub := range wn.subs {
		if sub.attachment == target {
			sub.markAnchored(l)
		}
	}
}

// each visits wn and the templates inside it, outer ones first.
func (wn *writeNode) each(visit func(*writeNode)) {
	visit(wn)
	for _, sub := range wn.subs {
		sub.each(visit)
	}
}

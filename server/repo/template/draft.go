package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Write is a write template.
type Write struct{ root *draft }

// A draft is one template of a write, and what becomes of it.
type draft struct {
	*node
	parent *draft
	subs   []*draft

	// fields holds the clauses that describe the primitive, one for each word given.
	fields []*clause
	given  wordSet
	// version names the primitive to be versioned.
	version *clause
	// key and unique are the fields that identify the primitive, if it has them.
	key, unique *clause
	anchor      *clause
	anchored    bool

	// links are those that GUIDs give.
	links [4]repo.ID
	// matched is what its key found, previous what it will version, and id the
	// primitive that stands for it: at first only one that is reused.
	matched, previous, id repo.ID
	guid                  repo.GUID
}

// ParseWrite reads a template from l.
func ParseWrite(l *protocol.Lexer) (w *Write, err error) {
	err = protocol.Catch(func() {
		root := (&parser{Lexer: l, writing: true}).template(l.Expect("("))
		root.attach(l)
		w = &Write{newDraft(l, root, nil)}
		w.root.spreadAnchors(l, false)
		w.root.replyItems(l)
	})
	return w, err
}

var ignoredInWrites = setOf(wordTrue, wordArrow, wordAttach, wordChoice, wordNewest, wordOldest, wordPageSize,
	wordResultPageSize, wordCountLimit, wordComparator, wordValueComparator, wordSub)

func newDraft(l *protocol.Lexer, n *node, parent *draft) *draft {
	d := &draft{node: n, parent: parent, fields: make([]*clause, 0, len(n.clauses))}
	n.setComparators()
	if n.attachment == referrer {
		d.give(l, word(n.linkage), n.token)
	}
	var seen wordSet
	for _, c := range n.clauses {
		seen.note(l, c)
		if c.word == wordSub {
			if c.sub.attachment == target {
				d.give(l, word(c.sub.linkage), c.token)
			}
			d.subs = append(d.subs, newDraft(l, c.sub, d))
		} else if !ignoredInWrites.has(c.word) {
			d.take(l, c)
		}
	}
	d.checkIdentity(l)
	return d
}

// give notes that the template supplies a field, which it may do once.
func (d *draft) give(l *protocol.Lexer, w word, t protocol.Token) {
	if d.given.has(w) {
		l.Fail(protocol.Semantics, t, "the primitive's %s is given twice", w)
	}
	d.given |= setOf(w)
}

func (d *draft) take(l *protocol.Lexer, c *clause) {
	switch c.word {
	case wordName, wordValue, wordType:
		d.takeText(l, c)
	case wordLeft, wordRight, wordScope, wordTypeGUID, wordGUID, wordPrevious, wordNext:
		d.takeGUID(l, c)
	case wordTimestamp, wordDatatype, wordLive, wordArchival:
		d.give(l, c.word, c.token)
		if c.op != equal {
			l.Fail(protocol.Semantics, c.token, "a write gives this with =")
		}
		d.fields = append(d.fields, c)
	case wordPath, wordLink:
		implied := map[word][2]word{wordPath: {wordLeft, wordName}, wordLink: {wordValue, wordDatatype}}[c.word]
		d.give(l, implied[0], c.token)
		d.give(l, implied[1], c.token)
		d.fields = append(d.fields, c)
	case wordKey:
		d.key = c
	case wordUnique:
		d.unique = c
	case wordAnchor:
		d.anchor = c
	case wordResult:
		checkWriteResult(l, c.pattern)
		d.result = c.pattern
	default:
		l.Fail(protocol.Semantics, c.token, "this clause is for reads")
	}
}

func (d *draft) takeText(l *protocol.Lexer, c *clause) {
	switch {
	case c.op != equal || len(c.texts) > 1:
		l.Fail(protocol.Semantics, c.token, "a write gives one string here, with =")
	case d.field(c.word) != nil:
		l.Fail(protocol.Syntax, c.token, "the primitive's %s is given twice", c.word)
	case c.word == wordType:
		d.give(l, wordTypeGUID, c.token)
	default:
		d.give(l, c.word, c.token)
	}
	d.fields = append(d.fields, c)
}

func (d *draft) takeGUID(l *protocol.Lexer, c *clause) {
	switch {
	case c.op == unequal:
	case len(c.guids) > 1 || len(c.guids) == 1 && c.absent:
		l.Fail(protocol.Semantics, c.token, "a write gives one GUID here")
	case c.word.isLinkage():
		d.give(l, c.word, c.token)
		d.fields = append(d.fields, c)
	case c.absent:
	case c.word == wordNext:
		l.Fail(protocol.Semantics, c.token, "a new primitive has no next version; guid= names the one that it replaces")
	default:
		d.give(l, wordPrevious, c.token)
		d.version = c
	}
}

func (d *draft) field(w word) *clause {
	for _, c := range d.fields {
		if c.word == w {
			return c
		}
	}
	return nil
}

func (d *draft) checkIdentity(l *protocol.Lexer) {
	if d.key != nil && (d.unique != nil || d.version != nil) {
		l.Fail(protocol.Syntax, d.key.token, "key finds what to version by itself, so it goes with neither unique nor guid")
	}
	for _, c := range [...]*clause{d.key, d.unique} {
		for w := range wordTimestamp + 1 {
			if c != nil && wordSet(c.number).has(w) && !d.given.has(w) {
				l.Fail(protocol.Semantics, c.token, "this lists %s, which the template does not give", w)
			}
		}
	}
}

func checkWriteResult(l *protocol.Lexer, pt *pattern) {
	if !setOf(wordList, wordGUID, wordContents, wordLiteral, wordNone).has(pt.word) {
		l.Fail(protocol.Semantics, pt.token, "the result of a write is made of guid, contents, literal=, none and lists")
	}
	for _, item := range pt.items {
		checkWriteResult(l, item)
	}
}

func (d *draft) anchoring() int64 {
	if d.anchor == nil {
		return -1
	}
	return d.anchor.number
}

// spreadAnchors marks the templates that stand for existing primitives: those
// that say so, those inside them, and whatever any of these points to.
func (d *draft) spreadAnchors(l *protocol.Lexer, inherited bool) {
	inherited = inherited && d.anchor == nil || d.anchoring() == flagTrue
	if inherited || d.anchoring() == flagOther {
		d.markAnchored(l)
	}
	for _, sub := range d.subs {
		sub.spreadAnchors(l, inherited)
	}
}

func (d *draft) markAnchored(l *protocol.Lexer) {
	if d.anchoring() == flagFalse {
		l.Fail(protocol.Semantics, d.anchor.token, "an anchor points to this primitive, so it must exist too")
	}
	if d.anchored {
		return
	}
	d.anchored = true
	if d.attachment == referrer {
		d.parent.markAnchored(l)
	}
	for _, sub := range d.subs {
		if sub.attachment == target {
			sub.markAnchored(l)
		}
	}
}

// each visits d and the drafts inside it, outer ones first.
func (d *draft) each(visit func(*draft)) {
	visit(d)
	for _, sub := range d.subs {
		sub.each(visit)
	}
}

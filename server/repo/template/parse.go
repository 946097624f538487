package template

import (
	"strings"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// maxNesting bounds the recursion of everything that walks a template.
const maxNesting = 512

// maxParts bounds the number of clauses, patterns and operands in a template. Each takes
// far more memory than its text, so the limit on a request's size is not enough.
const maxParts = 1 << 20

// maxPatternBytes bounds the work and the memory of one match of ~=.
const maxPatternBytes = 4096

// A parser reads the clauses of a template. A compiler then checks what they mean together.
type parser struct {
	*protocol.Lexer
	writing bool
	depth   int
	parts   int
}

// count adds to the number of parts, and fails at t if there are too many.
func (p *parser) count(t protocol.Token, parts int) {
	p.parts += parts
	if p.parts > maxParts {
		p.Fail(protocol.TooBig, t, "the template has more than %d clauses, patterns and operands; send it in parts", maxParts)
	}
}

func (p *parser) enter(t protocol.Token) {
	p.depth++
	if p.depth > maxNesting {
		p.Fail(protocol.TooBig, t, "the template is nested more than %d deep", maxNesting)
	}
}

func (p *parser) template(open protocol.Token) *node {
	n := &node{token: open}
	p.enter(open)
	n.clauses = p.items(make([]*clause, 0, 4), ")")
	n.source = p.Source(open, p.Next())
	p.depth--
	return n
}

// items appends the clauses before a closing symbol.
func (p *parser) items(clauses []*clause, closing string) []*clause {
	for !p.Peek().Is(closing) {
		start := len(clauses)
		clauses = p.clause(clauses)
		if p.Peek().Is("|") || p.Peek().Is("||") {
			choice := p.choice(append([]*clause(nil), clauses[start:]...))
			clauses = append(clauses[:start], choice)
		}
	}
	return clauses
}

func (p *parser) choice(first []*clause) *clause {
	c := &clause{keyword: kwChoice, token: p.Peek(), branches: [][]*clause{first}}
	for p.Accept("|") || p.Accept("||") {
		p.count(c.token, p.depth) // Each branch has a path of all the branches around it.
		var branch []*clause
		if !p.Peek().Is(")") && !p.Peek().Is("}") {
			branch = p.clause(nil)
		}
		c.branches = append(c.branches, branch)
	}
	return c
}

// clause appends one clause, or all those of a group in braces.
func (p *parser) clause(clauses []*clause) []*clause {
	t := p.Next()
	p.count(t, 1)
	c := &clause{token: t, op: equal}
	switch {
	case t.Kind == protocol.Atom:
		p.keywordClause(c)
	case t.Kind == protocol.String:
		c.keyword = kwType
		c.texts = []repo.Text{repo.NewText(t.Text)}
	case t.Kind == protocol.Variable:
		p.Expect("=")
		c.keyword = kwVariable
		c.pattern = p.pattern()
	case t.Is("("):
		c.keyword = kwSub
		c.sub = p.template(t)
	case t.Is("{"):
		p.enter(t)
		clauses = p.items(clauses, "}")
		p.Next()
		p.depth--
		return clauses
	case t.Is("->"):
		c.keyword = kwArrow
		c.number = int64(repo.Right)
	case t.Is("<-"):
		c.keyword = kwArrow
		c.number = int64(repo.Left)
		if w, known := keywords[p.Peek().Keyword()]; known && w.isLinkage() {
			return p.afterArrow(clauses, c, w)
		}
	default:
		p.Fail(protocol.Syntax, t, "expected a clause or the end of the template")
	}
	return append(clauses, c)
}

// afterArrow parses a linkage that follows <-. If an operator comes next, the arrow is bare
// and the linkage starts a clause of its own. Otherwise the two form a link such as <-left.
func (p *parser) afterArrow(clauses []*clause, arrow *clause, linkage keyword) []*clause {
	c := &clause{keyword: linkage, token: p.Next()}
	if next := p.Peek(); next.Kind == protocol.Symbol && (next.Is("->") || operators[next.Text] != 0) {
		p.operands(c)
		return append(clauses, arrow, c)
	}
	arrow.keyword = kwAttach
	arrow.number = int64(linkage)
	return append(clauses, arrow)
}

func (p *parser) keywordClause(c *clause) {
	w, known := keywords[c.token.Keyword()]
	c.keyword = w
	if !known {
		p.unknownClause(c)
	}
	p.operands(c)
}

func (p *parser) unknownClause(c *clause) {
	p.Fail(protocol.Semantics, c.token, "no clause starts with this word; a type needs double quotes")
}

// operator takes an operator. allowed lists the valid ones, each with a space on both sides.
func (p *parser) operator(c *clause, allowed string) {
	t := p.Next()
	c.op = operators[t.Text]
	if t.Kind != protocol.Symbol || !strings.Contains(allowed, " "+t.Text+" ") {
		p.Fail(protocol.Syntax, t, "expected one of%safter %s", allowed, c.token.Text)
	}
}

func (p *parser) operands(c *clause) {
	switch c.keyword {
	case kwTrue, kwFalse:
	case kwOptional:
		c.keyword = kwCount
		c.op = greater | equal
	case kwLeft, kwRight, kwScope, kwTypeGUID:
		if p.Accept("->") {
			sub := p.template(p.Expect("("))
			sub.attachment = target
			sub.linkage = repo.Linkage(c.keyword)
			c.keyword = kwSub
			c.sub = sub
			return
		}
		p.guids(c)
	case kwGUID, kwPrevious, kwNext:
		p.guids(c)
	case kwName, kwType, kwValue:
		p.operator(c, " = != ~= < <= > >= ")
		if c.keyword != kwValue && c.op != equal && c.op != unequal {
			p.Fail(protocol.Semantics, c.token, "only = and != apply to this; ranges and ~= are for values")
		}
		p.texts(c)
	case kwNewest, kwOldest, kwCount:
		p.operator(c, " = < <= > >= ")
		c.number = p.Number()
	case kwTimestamp:
		p.operator(c, " = != < <= > >= ")
		c.number = int64(p.Timestamp())
	case kwDateline:
		p.operator(c, " < > ")
		c.dateline = protocol.Parsed(p.Lexer, p.Word("a dateline"), protocol.Syntax, protocol.ParseDateline)
	case kwAnchor:
		p.onlyInWrites(c, protocol.Syntax)
		c.number = flagTrue
		if p.Accept("=") {
			c.number = p.flag("local")
		}
	case kwGeneration, kwMeta, kwContents, kwTimeout, kwEstimate, kwEstimateCount, kwIterator, kwLiteral, kwNone:
		p.unknownClause(c)
	default:
		p.Expect("=")
		p.setting(c)
	}
}

// setting reads what follows the = of a clause that has no other operator.
func (p *parser) setting(c *clause) {
	switch c.keyword {
	case kwDatatype, kwValuetype:
		c.keyword = kwDatatype
		c.number = int64(p.Datatype())
	case kwLive, kwArchival:
		c.number = p.flag("dontcare")
	case kwAtLeast:
		c.keyword = kwCount
		c.op = greater | equal
		c.number = p.Number()
	case kwCursor:
		c.texts = []repo.Text{p.Text()}
	case kwPath, kwLink:
		p.operandList(func() { c.texts = append(c.texts, repo.NewText(p.Quoted("a key").Text)) })
	case kwComparator:
		p.comparator(c, protocol.Syntax)
	case kwValueComparator:
		p.comparator(c, protocol.Semantics)
	case kwSortComparator:
		p.Each(func() { p.comparator(c, protocol.Semantics) })
	case kwResult, kwSort:
		c.pattern = p.pattern()
	case kwUnique:
		p.onlyInWrites(c, protocol.Semantics)
		p.fields(c, protocol.Syntax)
	case kwKey:
		p.onlyInWrites(c, protocol.Syntax)
		p.fields(c, protocol.Semantics)
	default:
		c.number = p.Number()
	}
}

func (p *parser) onlyInWrites(c *clause, label protocol.Label) {
	if !p.writing {
		p.Fail(label, c.token, "this clause is for writes")
	}
}

// flag takes true, false or a third word.
func (p *parser) flag(other string) int64 {
	t := p.Word("true, false or " + other)
	for flag, name := range [...]string{flagFalse: "false", flagTrue: "true", flagOther: other} {
		if strings.EqualFold(t.Text, name) {
			return int64(flag)
		}
	}
	p.Fail(protocol.Syntax, t, "expected true, false or %s", other)
	return 0
}

// operandList calls take for one operand, or for each of a list.
func (p *parser) operandList(take func()) {
	p.Each(func() {
		p.count(p.Peek(), 1)
		take()
	})
}

func (p *parser) texts(c *clause) {
	p.operandList(func() {
		t := p.Peek()
		c.texts = append(c.texts, p.Text())
		if c.op == similar && len(t.Text) > maxPatternBytes {
			p.Fail(protocol.TooBig, t, "a pattern has at most %d bytes", maxPatternBytes)
		}
	})
	if len(c.texts) == 0 {
		c.texts = []repo.Text{{}}
	}
}

func (p *parser) guids(c *clause) {
	p.operator(c, " = != ~= ")
	p.operandList(func() {
		if g, given := p.GUID(); given {
			c.guids = append(c.guids, g)
		} else {
			c.absent = true
		}
	})
	c.absent = c.absent || len(c.guids) == 0
	if c.keyword == kwGUID && c.absent {
		p.Fail(protocol.Semantics, c.token, "every primitive has a GUID, so null has no place here")
	}
}

func (p *parser) comparator(c *clause, unknown protocol.Label) {
	t := p.Quoted("a comparator")
	comparator, known := collate.Named(t.Text)
	if !known {
		p.Fail(unknown, t, "the comparators are default, case, octet, number and datetime")
	}
	c.comparators = append(c.comparators, comparator)
}

var identifyingFields = keywordsOf(kwName, kwValue, kwDatatype, kwTimestamp, kwLeft, kwRight, kwScope, kwTypeGUID)

func (p *parser) fields(c *clause, unknown protocol.Label) {
	p.Each(func() {
		t := p.Word("a field")
		w, known := keywords[t.Keyword()]
		if !known || !identifyingFields.has(w) {
			p.Fail(unknown, t, "expected name, value, datatype, timestamp, left, right, scope or typeguid")
		}
		c.number |= int64(keywordsOf(w))
	})
}

func (p *parser) pattern() *pattern {
	descending := false
	if !p.Accept("+") {
		descending = p.Accept("-")
	}
	t := p.Next()
	p.count(t, 1)
	w, known := keywords[t.Keyword()]
	pt := &pattern{keyword: w, token: t, descending: descending}
	switch {
	case t.Kind == protocol.Variable:
		pt.keyword = kwVariable
	case t.Is("("):
		p.enter(t)
		pt.keyword = kwList
		for !p.Accept(")") {
			pt.items = append(pt.items, p.pattern())
		}
		p.depth--
	case !known || w > kwNone:
		p.Fail(protocol.Syntax, t, "expected a pattern, such as guid, value, count, a $variable or a list")
	case w == kwLiteral:
		p.Expect("=")
		// A literal is printed without quotes, where a raw newline would end the reply.
		pt.literal = strings.ReplaceAll(p.Word("a string or a word").Text, "\n", `\n`)
	}
	return pt
}

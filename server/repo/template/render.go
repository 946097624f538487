package template

import (
	"fmt"

	"github.com/winnow-sync/winnow/server/repo"
)

// A sink receives the value of a pattern. A printer puts the value into a reply, and a
// keyWriter turns it into a sort key.
type sink interface {
	open()
	close()
	// scalar receives any value that is not a list.
	scalar(scalar)
}

// A scalar is a value that is not a list. The zero scalar is null.
type scalar struct {
	form   form
	number uint64
	text   string
}

type form uint8

const (
	formNull form = iota
	formNothing
	formAtom
	formString
	formNumber
	formBool
	formDatatype
	formTimestamp
	formGUID // of the primitive whose ID is the number
)

func textScalar(t repo.Text) scalar {
	if !t.Valid {
		return scalar{}
	}
	return scalar{form: formString, text: t.String}
}

func idScalar(id repo.ID) scalar {
	if id == 0 {
		return scalar{}
	}
	return scalar{form: formGUID, number: uint64(id)}
}

func boolScalar(b bool) scalar {
	if b {
		return scalar{form: formBool, number: 1}
	}
	return scalar{form: formBool}
}

// first returns the first primitive of a page, or nil.
func (r *Reader) first(s *matchSet) *repo.Primitive {
	if len(s.rows) == 0 || s.computed&needFirst == 0 {
		return nil
	}
	return new(r.primitive(s.rows[0]))
}

// render sends to out the value of a pattern that lies inside depth lists. Patterns about
// one primitive take their value from p, and are null if p is nil.
func (r *Reader) render(out sink, pt *pattern, s *matchSet, p *repo.Primitive, depth int) {
	switch {
	case pt.keyword == kwList && depth == 1:
		row := r.acquirePrimitive()
		for _, id := range s.rows {
			r.get(id, row)
			r.renderList(out, pt, s, row, depth)
		}
		r.releasePrimitive(row)
	case pt.keyword == kwList:
		r.renderList(out, pt, s, p, depth)
	case pt.keyword == kwVariable:
		for _, a := range pt.assignments {
			if r.renderAssigned(out, a, s, p, depth) {
				return
			}
		}
		out.scalar(scalar{})
	case !pt.keyword.ofPrimitive():
		out.scalar(r.ofSet(pt, s))
	case p == nil:
		out.scalar(scalar{})
	case pt.keyword == kwContents:
		r.renderContents(out, s.node, p)
	case !pt.linksOnly || !isNode(p):
		out.scalar(r.field(pt.keyword, s.node, p))
	}
}

func isNode(p *repo.Primitive) bool { return p.Links[repo.Left] == 0 && p.Links[repo.Right] == 0 }

func (r *Reader) renderList(out sink, list *pattern, s *matchSet, p *repo.Primitive, depth int) {
	out.open()
	for _, item := range list.items {
		r.render(out, item, s, p, depth+1)
	}
	out.close()
}

func (r *Reader) renderContents(out sink, n *node, p *repo.Primitive) {
	for _, sub := range n.subs {
		if !r.takesBranches(n, sub.branchPath, p) {
			out.scalar(scalar{})
			continue
		}
		s := r.collect(sub, p, sub.needs)
		r.render(out, sub.result, s, r.first(s), 0)
	}
}

// renderAssigned reports whether an assignment applies to p, and renders it if so.
func (r *Reader) renderAssigned(out sink, a *assignment, s *matchSet, p *repo.Primitive, depth int) bool {
	if a.node != s.node {
		s = r.descend(s.node, p, a.node, a.shapes[0].needs|needFirst)
		if s == nil {
			return false
		}
		p = r.first(s)
		depth = 0
	}
	applies := r.takesBranches(a.node, a.branchPath, p)
	if applies {
		r.render(out, a.pattern, s, p, depth)
	}
	return applies
}

// descend returns the set of the template to, which lies inside n. It starts from p, a
// match of n, and follows the first match of each template in between. It returns nil if
// one of those has no match, or takes another branch.
func (r *Reader) descend(n *node, p *repo.Primitive, to *node, want needs) *matchSet {
	if to.parent != n {
		between := r.descend(n, p, to.parent, needFirst)
		if between == nil {
			return nil
		}
		p = r.first(between)
	}
	if p == nil || !r.takesBranches(to.parent, to.branchPath, p) {
		return nil
	}
	return r.collect(to, p, want)
}

// ofSet returns the value of a pattern that is not about one primitive.
func (r *Reader) ofSet(pt *pattern, s *matchSet) scalar {
	switch pt.keyword {
	case kwCount, kwEstimateCount:
		return scalar{form: formNumber, number: uint64(s.node.earlierMatches() + min(s.matches, s.node.countLimit))}
	case kwCursor:
		return scalar{form: formString, text: r.nextCursor(s)}
	case kwIterator, kwEstimate:
		return scalar{form: formString, text: fmt.Sprintf("%s: tried %d, matched %d", s.plan, s.tried, s.matches)}
	case kwLiteral:
		return scalar{form: formAtom, text: pt.literal}
	case kwNone:
		return scalar{form: formNothing}
	}
	// The remaining pattern is timeout.
	if s.truncatedBy != nil {
		return scalar{form: formString, text: s.truncatedBy.Error()}
	}
	return scalar{}
}

func (r *Reader) field(w keyword, n *node, p *repo.Primitive) scalar {
	switch w {
	case kwGUID:
		return idScalar(p.ID)
	case kwPrevious:
		return idScalar(p.Previous)
	case kwNext:
		return idScalar(r.next(p.ID))
	case kwName:
		return textScalar(p.Name)
	case kwValue:
		return textScalar(p.Value)
	case kwType:
		return textScalar(r.nameOfType(p.Links[repo.Type]))
	case kwDatatype:
		return scalar{form: formDatatype, number: uint64(p.Datatype)}
	case kwValuetype:
		return scalar{form: formNumber, number: uint64(p.Datatype)}
	case kwLive:
		return boolScalar(p.Live)
	case kwArchival:
		return boolScalar(p.Archival)
	case kwTimestamp:
		return scalar{form: formTimestamp, number: uint64(p.Timestamp)}
	case kwGeneration:
		return scalar{form: formNumber, number: p.Generation}
	case kwMeta:
		return scalar{form: formAtom, text: meta(n, p)}
	}
	return idScalar(p.Links[w])
}

func meta(n *node, p *repo.Primitive) string {
	switch {
	case isNode(p):
		return "node"
	case n.attachment == referrer && n.linkage == repo.Right:
		return "<-"
	}
	return "->"
}

package graph

import (
	"encoding/base64"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// JSON returns the result of q in the shape of q, as docs/queries.md describes
// it. The graph must know the whole answer.
func (g *Graph) JSON(q query.Query) ([]byte, error) {
	s, root, err := shape(g, q)
	if err != nil {
		return nil, err
	}
	return s.appendPart(nil, root)
}

func (s *shaper) appendPart(b []byte, p part) (_ []byte, err error) {
	switch {
	case p.window() != nil:
		b = append(b, '[')
		err = s.children(p, func(k string, row part) error {
			b, err = s.appendRow(appendComma(b), k, row)
			return err
		})
		return append(b, ']'), err
	case p.kind == KindBranch:
		b, err = s.appendMembers(append(b, '{'), p)
		return append(b, '}'), err
	case p.kind == KindAbsent:
		return append(b, "null"...), nil
	case p.value.needsOperator():
		return append(p.value.appendOperator(append(b, '{')), '}'), nil
	}
	return p.value.appendJSON(b), nil
}

func (s *shaper) appendMembers(b []byte, p part) (_ []byte, err error) {
	err = s.children(p, func(k string, child part) error {
		b = append(jsonform.AppendString(appendComma(b), key.Member(k)), ':')
		b, err = s.appendPart(b, child)
		return err
	})
	return b, err
}

func (s *shaper) appendRow(b []byte, k string, row part) (_ []byte, err error) {
	b = jsonform.AppendString(append(b, `{"$key":`...), k)
	switch {
	case row.window() != nil:
		b, err = s.appendPart(append(b, `,"$value":`...), row)
	case row.kind == KindLeaf:
		b = row.value.appendOperator(append(b, ','))
	case row.kind == KindAbsent:
		// A link that dangles still holds its place, with every field null.
		for _, field := range row.want.Children {
			b = append(jsonform.AppendString(append(b, ','), key.Member(field.Key)), ":null"...)
		}
	default:
		b, err = s.appendMembers(b, row)
	}
	return append(b, '}'), err
}

// needsOperator reports whether v's plain JSON would be mistaken for absence, a
// branch or another type of value.
func (v Value) needsOperator() bool {
	return v.typ == TypeNull || v.typ == TypeBytes || v.typ == TypeLink || v.typ == TypeJSON && v.text[0] == '{'
}

// appendOperator appends v as one member of an object.
func (v Value) appendOperator(b []byte) []byte {
	switch v.typ {
	case TypeBytes:
		return append(base64.StdEncoding.AppendEncode(append(b, `"$bytes":"`...), []byte(v.text)), '"')
	case TypeLink:
		return v.appendJSON(append(b, `"$link":`...))
	}
	return v.appendJSON(append(b, `"$value":`...))
}

func (v Value) appendJSON(b []byte) []byte {
	if v.typ == TypeString {
		return jsonform.AppendString(b, v.text)
	}
	return append(b, v.Text()...)
}

// appendComma appends a comma unless b has just opened an array or an object.
func appendComma(b []byte) []byte {
	if last := b[len(b)-1]; last == '[' || last == '{' {
		return b
	}
	return append(b, ',')
}

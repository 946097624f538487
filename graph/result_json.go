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
	return s.appendNode(nil, root)
}

func (s *shaper) appendNode(b []byte, p resultNode) (_ []byte, err error) {
	switch {
	case p.window() != nil:
		b = append(b, '[')
		err = s.eachChild(p, func(k string, row resultNode) error {
			b, err = s.appendRow(appendComma(b), k, row)
			return err
		})
		return append(b, ']'), err
	case p.kind == KindBranch:
		b = append(b, '{')
		b, err = s.appendMembers(b, p)
		return append(b, '}'), err
	case p.kind == KindAbsent:
		return append(b, "null"...), nil
	case p.value.needsOperator():
		b = append(b, '{')
		b = p.value.appendOperator(b)
		return append(b, '}'), nil
	}
	return p.value.appendJSON(b), nil
}

func (s *shaper) appendMembers(b []byte, p resultNode) (_ []byte, err error) {
	err = s.eachChild(p, func(k string, child resultNode) error {
		b = appendComma(b)
		b = jsonform.AppendString(b, key.Member(k))
		b = append(b, ':')
		b, err = s.appendNode(b, child)
		return err
	})
	return b, err
}

func (s *shaper) appendRow(b []byte, k string, row resultNode) (_ []byte, err error) {
	b = jsonform.AppendString(append(b, `{"$key":`...), k)
	switch {
	case row.window() != nil:
		b, err = s.appendNode(append(b, `,"$value":`...), row)
	case row.kind == KindLeaf:
		b = row.value.appendOperator(append(b, ','))
	case row.kind == KindAbsent:
		// A link that dangles still holds its place, with every field null.
		for _, field := range row.want.Children {
			b = append(b, ',')
			b = jsonform.AppendString(b, key.Member(field.Key))
			b = append(b, ":null"...)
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
		b = append(b, `"$bytes":"`...)
		b = base64.StdEncoding.AppendEncode(b, []byte(v.text))
		return append(b, '"')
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

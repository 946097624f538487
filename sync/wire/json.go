package wire

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// jsonWriter appends by hand because jsontext's encoder would parse every
// shared payload again for every connection.
type jsonWriter struct {
	b      []byte
	levels []jsonLevel
}

// A jsonLevel is an open list or map.
type jsonLevel struct {
	kind    tokenKind
	written int // In a map, names and values both count.
}

var jsonWriters = sync.Pool{New: func() any { return new(jsonWriter) }}

func newJSONWriter(b []byte) *jsonWriter {
	w := jsonWriters.Get().(*jsonWriter)
	w.b = b
	return w
}

// separate writes the colon or comma, if any, that goes before the next token.
func (w *jsonWriter) separate() {
	if len(w.levels) == 0 {
		return
	}
	level := &w.levels[len(w.levels)-1]
	if level.kind == mapToken && level.written%2 == 1 {
		w.b = append(w.b, ':')
	} else if level.written > 0 {
		w.b = append(w.b, ',')
	}
	level.written++
}

func (w *jsonWriter) open(kind tokenKind, _ int) {
	w.separate()
	if kind == mapToken {
		w.b = append(w.b, '{')
	} else {
		w.b = append(w.b, '[')
	}
	w.levels = append(w.levels, jsonLevel{kind: kind})
}

func (w *jsonWriter) close() {
	last := len(w.levels) - 1
	if w.levels[last].kind == mapToken {
		w.b = append(w.b, '}')
	} else {
		w.b = append(w.b, ']')
	}
	w.levels = w.levels[:last]
}

func (w *jsonWriter) scalar(v graph.Value) {
	w.separate()
	if v.Type() == graph.TypeString {
		w.b = jsonform.AppendString(w.b, v.Text())
	} else {
		w.b = append(w.b, v.Text()...)
	}
}

func (w *jsonWriter) raw(encoded []byte) {
	w.separate()
	w.b = append(w.b, encoded...)
}

func (w *jsonWriter) finish() (b []byte) {
	b = w.b
	w.b = nil
	jsonWriters.Put(w)
	return b
}

type jsonScanner struct{ *jsontext.Decoder }

func newJSONScanner(message []byte) jsonScanner {
	// An error from jsontext would fail the whole message. Repeated names and invalid
	// UTF-8 are detected by the decoder and by text instead, and fail only one request.
	return jsonScanner{jsontext.NewDecoder(bytes.NewBuffer(message), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))}
}

var errUnicode = errors.New("a string is not valid Unicode: it has bad UTF-8 or half a surrogate pair")

func (s jsonScanner) text() (token, error) {
	quoted, err := s.ReadValue()
	if err != nil {
		return token{}, err
	}
	text, invalid := jsontext.AppendUnquote(make([]byte, 0, 64), quoted)
	t := token{kind: scalarToken, value: graph.String(string(text))}
	if invalid != nil {
		t.err = errUnicode
	}
	return t, nil
}

func (s jsonScanner) scan() (token, error) {
	if s.PeekKind() == '"' {
		return s.text()
	}
	t, err := s.ReadToken()
	if err != nil {
		return token{}, err
	}
	next := token{kind: scalarToken}
	switch t.Kind() {
	case '[':
		next.kind = listToken
	case '{':
		next.kind = mapToken
	case ']', '}':
		next.kind = endToken
	case '0':
		next.value, next.err = graph.ParseNumber(t.String())
	case 't', 'f':
		next.value = graph.Bool(t.Bool())
	}
	return next, nil
}

func (s jsonScanner) atEnd() bool {
	_, err := s.ReadToken()
	return errors.Is(err, io.EOF)
}

package remote

import (
	"encoding/base64"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// AppendString appends s as a JSON string.
func AppendString(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // the one error is invalid UTF-8, which no key or string has
	return b
}

// appendWrite appends the JSON form of a write that only merges, replaces and sets.
func appendWrite(b []byte, w graph.Write) []byte {
	if w.Op == graph.OpReplace {
		return append(appendWrite(append(b, `{"$replace":`...), graph.Merge(w.Children)), '}')
	}
	if w.Op == graph.OpMerge {
		b = append(b, '{')
		for k, child := range w.Children {
			if b[len(b)-1] != '{' {
				b = append(b, ',')
			}
			b = appendWrite(append(AppendString(b, key.Member(k)), ':'), child)
		}
		return append(b, '}')
	}
	switch text := w.Value.Text(); w.Value.Type() {
	case graph.TypeString:
		return AppendString(b, text)
	case graph.TypeBytes:
		return append(base64.StdEncoding.AppendEncode(append(b, `{"$bytes":"`...), []byte(text)), `"}`...)
	case graph.TypeLink:
		return append(b, `{"$link":`+text+`}`...)
	case graph.TypeNull, graph.TypeJSON:
		return append(b, `{"$value":`+text+`}`...)
	default:
		return append(b, text...)
	}
}

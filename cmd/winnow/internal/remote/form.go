package remote

import (
	"encoding/base64"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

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
			b = appendWrite(append(jsonform.AppendString(b, key.Member(k)), ':'), child)
		}
		return append(b, '}')
	}
	switch text := w.Value.Text(); w.Value.Type() {
	case graph.TypeString:
		return jsonform.AppendString(b, text)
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

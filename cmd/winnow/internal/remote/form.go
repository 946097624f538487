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
		b = append(b, `{"$replace":`...)
		b = appendWrite(b, graph.Merge(w.Children))
		return append(b, '}')
	}
	if w.Op == graph.OpMerge {
		b = append(b, '{')
		for k, child := range w.Children {
			if b[len(b)-1] != '{' {
				b = append(b, ',')
			}
			b = jsonform.AppendString(b, key.Member(k))
			b = append(b, ':')
			b = appendWrite(b, child)
		}
		return append(b, '}')
	}
	text := w.Value.Text()
	switch w.Value.Type() {
	case graph.TypeString:
		return jsonform.AppendString(b, text)
	case graph.TypeBytes:
		b = append(b, `{"$bytes":"`...)
		b = base64.StdEncoding.AppendEncode(b, []byte(text))
		return append(b, `"}`...)
	case graph.TypeLink:
		return append(b, `{"$link":`+text+`}`...)
	case graph.TypeNull, graph.TypeJSON:
		return append(b, `{"$value":`+text+`}`...)
	default:
		return append(b, text...)
	}
}

package yamlfile

import (
	"encoding/json"
	"maps"
	"regexp"

	"go.yaml.in/yaml/v3"
)

// leadingZero finds a code such as 01234, which YAML would take for an octal number.
var leadingZero = regexp.MustCompile(`^0\d+$`)

// Scalar returns a string, a number, a boolean or nil. A date, or a code with a leading
// zero, stays the text that it is.
func (f *File) Scalar(n *yaml.Node) any {
	var v any = n.Value
	tag := n.ShortTag()
	if tag != "!!str" && tag != "!!timestamp" && !leadingZero.MatchString(n.Value) {
		f.Check(n, n.Decode(&v))
	}
	return v
}

// maxJSONNodes bounds what aliases can expand to. It also ends an alias that contains itself.
const maxJSONNodes = 1_000_000

// JSON returns a node as JSON text. Numbers keep their digits.
func (f *File) JSON(n *yaml.Node) []byte {
	faults := f.Faults()
	value := f.value(n, new(0))
	if f.Faults() > faults {
		return []byte("null")
	}
	text, err := json.Marshal(value)
	f.Check(n, err)
	return text
}

func (f *File) value(n *yaml.Node, nodes *int) any {
	*nodes++
	if *nodes == maxJSONNodes {
		f.Fail(n, "with its aliases written out, this has more than %d nodes", maxJSONNodes)
	}
	n = Resolved(n)
	isNumber := n.ShortTag() == "!!int" || n.ShortTag() == "!!float"
	switch {
	case *nodes >= maxJSONNodes:
		return nil
	case n.Kind == yaml.MappingNode:
		return f.object(n, nodes)
	case n.Kind == yaml.SequenceNode:
		list := make([]any, len(n.Content))
		for i, item := range n.Content {
			list[i] = f.value(item, nodes)
		}
		return list
	case f.isTagged(n):
		return f.Text(n) // which is a mistake
	case isNumber && json.Valid([]byte(n.Value)):
		return json.RawMessage(n.Value)
	}
	return f.Scalar(n)
}

// object returns a mapping's entries, over those that its << brings in.
func (f *File) object(n *yaml.Node, nodes *int) map[string]any {
	merged, own := map[string]any{}, map[string]any{}
	f.Each(n, "this", func(name, value *yaml.Node) {
		if name.ShortTag() != "!!merge" {
			own[name.Value] = f.value(value, nodes)
			return
		}
		for _, item := range Items(value) {
			entries, isMapping := f.value(item, nodes).(map[string]any)
			if !isMapping {
				f.Fail(item, "<< takes a mapping, or a list of them")
				continue
			}
			maps.Copy(entries, merged) // the earlier mapping wins
			merged = entries
		}
	})
	maps.Copy(merged, own)
	return merged
}

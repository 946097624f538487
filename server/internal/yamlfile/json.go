package yamlfile

import (
	"encoding/json"
	"maps"
	"regexp"
	"slices"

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

// maxJSONNodes bounds what aliases can expand to.
const maxJSONNodes = 1_000_000

// A converter turns one node into the Go value that has its JSON form.
type converter struct {
	*File
	nodes int
	// open are the nodes around the one that is being converted.
	open []*yaml.Node
}

// JSON returns a node as JSON text. Numbers keep their digits.
func (f *File) JSON(n *yaml.Node) []byte {
	faults := f.Faults()
	value := (&converter{File: f}).value(n)
	if f.Faults() > faults {
		return []byte("null")
	}
	text, err := json.Marshal(value)
	f.Check(n, err)
	return text
}

func (f *converter) value(n *yaml.Node) any {
	f.nodes++
	if f.nodes == maxJSONNodes {
		f.Fail(n, "with its aliases written out, this has more than %d nodes", maxJSONNodes)
	}
	if slices.Contains(f.open, Resolved(n)) {
		f.Fail(n, "this alias is inside its own anchor")
		return nil
	}
	n = Resolved(n)
	f.open = append(f.open, n)
	defer func() { f.open = f.open[:len(f.open)-1] }()
	isNumber := n.ShortTag() == "!!int" || n.ShortTag() == "!!float"
	switch {
	case f.nodes >= maxJSONNodes:
		return nil
	case n.Kind == yaml.MappingNode:
		return f.object(n)
	case n.Kind == yaml.SequenceNode:
		list := make([]any, len(n.Content))
		for i, item := range n.Content {
			list[i] = f.value(item)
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
func (f *converter) object(n *yaml.Node) map[string]any {
	merged, own := map[string]any{}, map[string]any{}
	f.Each(n, "this", func(name, value *yaml.Node) {
		if name.ShortTag() != "!!merge" {
			own[name.Value] = f.value(value)
			return
		}
		for _, item := range Items(value) {
			entries, isMapping := f.value(item).(map[string]any)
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

package propgraph

import (
	"reflect"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// Attrs are attributes by name. A value is bytes, or anything that encoding/json takes.
// It is read back as a bool, an int64, a float64, a string or a []byte, or as a []any or
// a map[string]any of what JSON has. Nil stands for no attribute.
type Attrs map[string]any

// likeStandardJSON differs from encoding/json in that it refuses to spoil invalid UTF-8,
// and leaves text as people would look it up.
var likeStandardJSON = json.JoinOptions(jsonv1.DefaultOptionsV1(), jsontext.AllowInvalidUTF8(false), jsontext.EscapeForHTML(false), jsontext.EscapeForJS(false))

func valueOf(attr any) (graph.Value, error) {
	if b, isBytes := attr.([]byte); isBytes && b != nil {
		return graph.Bytes(b), nil
	}
	// JSON would make an integer of a float without a fraction.
	if reflect.ValueOf(attr).CanFloat() {
		w, err := graph.WriteOf(attr)
		if err == nil {
			err = w.Value.Check()
		}
		return w.Value, err
	}
	text, err := json.Marshal(attr, likeStandardJSON)
	if err != nil {
		return graph.Value{}, err
	}
	return graph.ParseValue(text)
}

func attrOf(v graph.Value) any {
	switch v.Type() {
	case graph.TypeInt:
		return v.Int()
	case graph.TypeFloat:
		return v.Float()
	case graph.TypeBytes:
		return []byte(v.Text())
	case graph.TypeString:
		return v.Text()
	}
	return attrOfForm(formOf(v))
}

// formOf takes apart a value that is not a string or bytes.
func formOf(v graph.Value) jsonform.Value {
	form, _ := jsonform.Parse([]byte(v.Text())) // which made the value
	return form
}

func attrOfForm(form jsonform.Value) any {
	switch form.Kind {
	case jsonform.Bool:
		return form.Text == "true"
	case jsonform.String:
		return form.Text
	case jsonform.Number:
		if n, err := graph.ParseNumber(form.Text); err == nil {
			return attrOf(n)
		}
		return jsonv1.Number(form.Text) // whose digits no number holds
	case jsonform.Array:
		items := make([]any, len(form.Items))
		for i, item := range form.Items {
			items[i] = attrOfForm(item)
		}
		return items
	case jsonform.Object:
		members := make(map[string]any, len(form.Items))
		for _, member := range form.Items {
			members[member.Name] = attrOfForm(member)
		}
		return members
	}
	return nil
}

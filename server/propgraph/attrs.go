package propgraph

import (
	"reflect"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// Attrs are attributes by name. A value is a []byte, or anything that encoding/json can
// marshal. It is read back as a bool, an int64, a float64, a string or a []byte, or as a []any
// or a map[string]any of JSON values. A nil value means that the attribute is absent.
type Attrs map[string]any

// marshalOptions differ from encoding/json in two ways. Invalid UTF-8 is an error instead of
// being replaced, and text is not escaped for HTML or JavaScript, so look-ups find it as it
// was written.
var marshalOptions = json.JoinOptions(jsonv1.DefaultOptionsV1(), jsontext.AllowInvalidUTF8(false), jsontext.EscapeForHTML(false), jsontext.EscapeForJS(false))

func valueOf(attr any) (graph.Value, error) {
	if b, isBytes := attr.([]byte); isBytes && b != nil {
		return graph.Bytes(b), nil
	}
	// Going through JSON would turn a float without a fraction into an integer.
	if reflect.ValueOf(attr).CanFloat() {
		w, err := graph.WriteOf(attr)
		if err == nil {
			err = w.Value.Check()
		}
		return w.Value, err
	}
	text, err := json.Marshal(attr, marshalOptions)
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

// formOf parses the JSON text of a value. The value must not be a string or bytes.
func formOf(v graph.Value) jsonform.Value {
	form, _ := jsonform.Parse([]byte(v.Text())) // The text was parsed when the value was made.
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
		return jsonv1.Number(form.Text) // Neither an int64 nor a float64 can hold this number.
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

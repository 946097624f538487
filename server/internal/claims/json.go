package claims

import (
	"bytes"
	"encoding/json"

	"github.com/winnow-sync/winnow/graph"
)

// ParseJSON decodes JSON with the numbers that [Exact] gives.
func ParseJSON(text []byte) (any, error) {
	var decoded any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err := decoder.Decode(&decoded)
	return Exact(decoded), err
}

// Exact gives the json.Numbers in decoded JSON, in place, the types that they would
// have in the tree. As floats, neighbouring 64-bit ids would be equal.
func Exact(decoded any) any {
	switch v := decoded.(type) {
	case json.Number:
		number, err := graph.ParseNumber(v.String())
		if err != nil {
			return v.String() // which keeps its digits
		}
		if number.Type() == graph.TypeInt {
			return number.Int()
		}
		return number.Float()
	case []any:
		for i := range v {
			v[i] = Exact(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = Exact(v[name])
		}
	}
	return decoded
}

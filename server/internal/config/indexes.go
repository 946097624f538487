package config

import (
	"encoding/json"
	"regexp"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/internal/yamlfile"
	"github.com/winnow-sync/winnow/server/tree"
)

func (f *reader) indexes(n *yaml.Node) (indexes []tree.Index) {
	f.Each(n, "indexes", func(name, value *yaml.Node) {
		i, faults := tree.Index{Path: name.Value}, f.Faults()
		f.Fields(value, "an index", map[string]func(*yaml.Node){
			"source": f.Into(&i.Source),
			"by":     func(n *yaml.Node) { i.By = f.fieldNames(n) },
			"words":  func(n *yaml.Node) { i.Words = f.fieldNames(n) },
			"where":  func(n *yaml.Node) { i.Where = f.where(n) },
		})
		if f.Faults() == faults && f.Check(name, tree.CheckIndexes(append(indexes, i))) {
			indexes = append(indexes, i)
		}
	})
	return indexes
}

func (f *reader) where(n *yaml.Node) map[string]json.RawMessage {
	values := map[string]json.RawMessage{}
	f.Each(n, "where", func(name, value *yaml.Node) {
		var v any
		if value.Kind == yaml.ScalarNode {
			v = f.Scalar(value)
		} else {
			f.Fail(value, "where compares a field with one string, number, boolean or null")
		}
		text, err := json.Marshal(v)
		f.Check(value, err)
		values[f.fieldName(name)] = text
	})
	return values
}

// notFields are what people write in place of a field's name. No row would have such
// a field, so the index would stay empty and nothing would say why.
var notFields = []struct {
	form   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`^-|(?i) (asc|desc)(ending)?$`), "an index always ascends, and is read from its end with last"},
	{regexp.MustCompile(`,`), "several fields go in brackets, as in [owner, time]"},
	{regexp.MustCompile(`\pL\.\pL`), "a nested field has a slash, as in author/name"},
	{regexp.MustCompile(`^\$key$`), "the row's key is no field, and orders the rows last of all"},
}

func (f *reader) fieldName(n *yaml.Node) string {
	name := f.Text(n)
	for _, mistake := range notFields {
		if n.Style == 0 && mistake.form.MatchString(name) {
			f.Fail(n, "%s; if %q is the name of one field, put it in quotes", mistake.advice, name)
		}
	}
	return name
}

func (f *reader) fieldNames(n *yaml.Node) (names []string) {
	for _, item := range yamlfile.Items(n) {
		names = append(names, f.fieldName(yamlfile.Resolved(item)))
	}
	return names
}

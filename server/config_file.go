package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

// ReadApplication reads the YAML file that docs/access.md describes. Its errors give
// the line of each fault, and never quote a secret.
func ReadApplication(path string) (a Application, _ error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return a, err
	}
	f := &configFile{path: path}
	document, err := f.parse(text)
	if err != nil {
		return a, err
	}
	f.fields(document, "the file", map[string]func(*yaml.Node){
		"auth":      func(n *yaml.Node) { f.auth(n, &a) },
		"rules":     func(n *yaml.Node) { f.rules(n, &a.Access) },
		"indexes":   func(n *yaml.Node) { a.Indexes = f.indexes(n) },
		"hosts":     func(n *yaml.Node) { a.Hosts = f.texts(n, checkHost) },
		"anonymous": func(n *yaml.Node) { a.Anonymous = f.texts(n, checkAnonymous) },
		"origins":   func(n *yaml.Node) { a.Origins = f.texts(n, checkOrigin) },
	})
	return a, errors.Join(f.faults...)
}

type configFile struct {
	path   string
	lines  []string
	faults []error
}

func (f *configFile) fault(line int, message string) error {
	return fmt.Errorf("%s: line %d: %s", f.path, line, message)
}

func (f *configFile) fail(n *yaml.Node, format string, args ...any) {
	f.faults = append(f.faults, f.fault(n.Line, fmt.Sprintf(format, args...)))
}

func (f *configFile) check(n *yaml.Node, err error) bool {
	if err != nil {
		f.fail(n, "%v", err)
	}
	return err == nil
}

func resolved(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// each visits the entries of a mapping. One that is left blank has none.
func (f *configFile) each(n *yaml.Node, what string, visit func(name, value *yaml.Node)) {
	if n = resolved(n); n.Kind != yaml.MappingNode && n.ShortTag() != "!!null" {
		f.fail(n, "%s must be a mapping of names to values", what)
		return
	}
	seen := map[string]int{}
	for entry := range slices.Chunk(n.Content, 2) {
		switch name := entry[0]; {
		case name.Kind != yaml.ScalarNode:
			f.fail(name, "a name that starts with { or [ needs quotes")
		case seen[name.Value] != 0:
			f.fail(name, "%.80s is on line %d already", name.Value, seen[name.Value])
		default:
			seen[name.Value] = name.Line
			visit(name, resolved(entry[1]))
		}
	}
}

func (f *configFile) fields(n *yaml.Node, what string, readers map[string]func(*yaml.Node)) {
	f.each(n, what, func(name, value *yaml.Node) {
		if read := readers[name.Value]; read != nil {
			read(value)
		} else {
			// Not quoted, since a slip can make a secret look like a name.
			f.fail(name, "%s has only %s", what, strings.Join(slices.Sorted(maps.Keys(readers)), ", "))
		}
	})
}

func (f *configFile) text(n *yaml.Node) string {
	switch {
	case n.Kind != yaml.ScalarNode || n.ShortTag() == "!!null":
		f.fail(n, "expected text here; put it in quotes if it starts with { or [")
	case f.isTagged(n):
		f.fail(n, "text that starts with ! needs quotes, or YAML takes that for a tag")
	}
	return n.Value
}

func (f *configFile) into(s *string) func(*yaml.Node) {
	return func(n *yaml.Node) { *s = f.text(n) }
}

// items returns those of a list, or one by itself. A list that is left blank has none.
func items(n *yaml.Node) []*yaml.Node {
	if n.Kind == yaml.SequenceNode || n.ShortTag() == "!!null" {
		return n.Content
	}
	return []*yaml.Node{n}
}

func (f *configFile) texts(n *yaml.Node, check func(string) error) (list []string) {
	for _, item := range items(n) {
		list = append(list, f.text(resolved(item)))
		f.check(item, check(list[len(list)-1]))
	}
	return list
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

func (f *configFile) fieldName(n *yaml.Node) string {
	name := f.text(n)
	for _, mistake := range notFields {
		if n.Style == 0 && mistake.form.MatchString(name) {
			f.fail(n, "%s; if %q is the name of one field, put it in quotes", mistake.advice, name)
		}
	}
	return name
}

func (f *configFile) fieldNames(n *yaml.Node) (names []string) {
	for _, item := range items(n) {
		names = append(names, f.fieldName(resolved(item)))
	}
	return names
}

func (f *configFile) auth(n *yaml.Node, a *Application) {
	a.JWT = new(access.JWT)
	faults := len(f.faults)
	secret := func(find func(string) (string, error)) func(*yaml.Node) {
		return func(n *yaml.Node) {
			if a.JWT.Secret != nil {
				f.fail(n, "give only one of secret, secret_env and secret_file")
			}
			found, err := find(f.text(n))
			f.check(n, err)
			a.JWT.Secret = append([]byte{}, found...)
		}
	}
	f.fields(n, "auth", map[string]func(*yaml.Node){
		"secret":      secret(secretAsGiven),
		"secret_env":  secret(secretFromEnvironment),
		"secret_file": secret(f.secretFromFile),
		"jwks_url":    f.into(&a.JWT.KeysURL), "issuer": f.into(&a.JWT.Issuer), "audience": f.into(&a.JWT.Audience),
		"admin": func(n *yaml.Node) { a.Access.Admin = f.condition(n, access.ClaimsCondition) },
	})
	if len(f.faults) == faults {
		f.check(n, a.JWT.Check())
	}
}

var placeholder = regexp.MustCompile(`^\$(\{.*\}|\(.*\)|[A-Z_][A-Z0-9_]*)$`)

func secretAsGiven(secret string) (string, error) {
	if placeholder.MatchString(secret) {
		return "", errors.New("variables are not expanded, so this would be the secret itself; name one with secret_env")
	}
	return secret, nil
}

func secretFromEnvironment(name string) (string, error) {
	secret, isSet := os.LookupEnv(name)
	if !isSet {
		return "", errors.New("the environment variable that secret_env names is not set")
	}
	return secret, nil
}

func (f *configFile) secretFromFile(name string) (string, error) {
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(f.path), name)
	}
	secret, err := os.ReadFile(name)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = fmt.Errorf("cannot read the file that secret_file names: %w", failure.Err)
	}
	return strings.TrimRight(strings.TrimPrefix(string(secret), "\ufeff"), "\r\n"), err
}

func (f *configFile) condition(n *yaml.Node, compile func(string) (*access.Condition, error)) *access.Condition {
	faults, text := len(f.faults), f.text(n)
	if len(f.faults) > faults {
		return nil
	}
	if n.ShortTag() == "!!bool" {
		text = strings.ToLower(text) // YAML has True and TRUE too
	}
	c, err := compile(text)
	at := *n
	if fault, located := errors.AsType[*access.ExpressionError](err); located && n.Style&yaml.LiteralStyle != 0 {
		at.Line += fault.Line
	}
	f.check(&at, err)
	return c
}

func (f *configFile) rules(n *yaml.Node, policy *access.Policy) {
	policy.Rules = []access.Rule{}
	f.each(n, "rules", func(name, value *yaml.Node) {
		rule := access.Rule{Path: name.Value}
		if _, err := tree.ParsePattern(rule.Path); !f.check(name, err) {
			return
		}
		into := func(c **access.Condition, compile func(path, text string) (*access.Condition, error)) func(*yaml.Node) {
			return func(n *yaml.Node) {
				*c = f.condition(n, func(text string) (*access.Condition, error) { return compile(rule.Path, text) })
			}
		}
		f.fields(value, "a rule", map[string]func(*yaml.Node){
			"read": into(&rule.Read, access.ReadCondition), "write": into(&rule.Write, access.WriteCondition),
		})
		if rules := append(policy.Rules, rule); f.check(name, access.Policy{Rules: rules}.Check()) {
			policy.Rules = rules
		}
	})
}

func (f *configFile) indexes(n *yaml.Node) (indexes []tree.Index) {
	f.each(n, "indexes", func(name, value *yaml.Node) {
		i, faults := tree.Index{Path: name.Value}, len(f.faults)
		f.fields(value, "an index", map[string]func(*yaml.Node){
			"source": f.into(&i.Source),
			"by":     func(n *yaml.Node) { i.By = f.fieldNames(n) },
			"words":  func(n *yaml.Node) { i.Words = f.fieldNames(n) },
			"where":  func(n *yaml.Node) { i.Where = f.where(n) },
		})
		if len(f.faults) == faults && f.check(name, tree.CheckIndexes(append(indexes, i))) {
			indexes = append(indexes, i)
		}
	})
	return indexes
}

// leadingZero finds a code such as 01234, which YAML would take for an octal number.
var leadingZero = regexp.MustCompile(`^0\d+$`)

func (f *configFile) where(n *yaml.Node) map[string]json.RawMessage {
	values := map[string]json.RawMessage{}
	f.each(n, "where", func(name, value *yaml.Node) {
		var v any = value.Value
		if tag := value.ShortTag(); value.Kind != yaml.ScalarNode {
			f.fail(value, "where compares a field with one string, number, boolean or null")
		} else if tag != "!!str" && tag != "!!timestamp" && !leadingZero.MatchString(value.Value) {
			f.check(value, value.Decode(&v))
		}
		text, err := json.Marshal(v)
		f.check(value, err)
		values[f.fieldName(name)] = text
	})
	return values
}

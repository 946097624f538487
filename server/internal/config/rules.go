package config

import (
	"errors"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/yamlfile"
	"github.com/winnow-sync/winnow/server/tree"
)

// expression returns the text of a CEL expression, and whether the node holds text.
func (f *reader) expression(n *yaml.Node) (string, bool) {
	faults, text := f.Faults(), f.Text(n)
	if n.ShortTag() == "!!bool" {
		text = strings.ToLower(text) // YAML has True and TRUE too
	}
	return text, f.Faults() == faults
}

// checkExpression records a mistake in the expression at n. In a block, it is on its own line.
func (f *reader) checkExpression(n *yaml.Node, err error) {
	at := *n
	if fault, located := errors.AsType[*access.ExpressionError](err); located && n.Style&yaml.LiteralStyle != 0 {
		at.Line += fault.Line
	}
	f.Check(&at, err)
}

// condition returns nil after a mistake.
func (f *reader) condition(n *yaml.Node, compile func(string) (*access.Condition, error)) *access.Condition {
	text, isText := f.expression(n)
	if !isText {
		return nil
	}
	c, err := compile(text)
	f.checkExpression(n, err)
	return c
}

func (f *reader) define(n *yaml.Node) {
	texts, nodes := map[string]string{}, map[string]*yaml.Node{}
	f.Each(n, "define", func(name, value *yaml.Node) {
		if text, isText := f.expression(value); isText {
			texts[name.Value] = text
			nodes[name.Value] = value
		}
	})
	var err error
	f.definitions, err = access.Define(texts)
	if err == nil {
		return
	}
	for _, mistake := range err.(interface{ Unwrap() []error }).Unwrap() { //nolint:errorlint // Define joins its errors.
		wrong, _ := errors.AsType[*access.DefinitionError](mistake)
		f.checkExpression(nodes[wrong.Signature], wrong.Err)
	}
}

func (f *reader) rules(n *yaml.Node, policy *access.Policy) {
	policy.Rules = []access.Rule{}
	f.Each(n, "rules", func(name, value *yaml.Node) {
		rule := access.Rule{Path: name.Value}
		if _, err := tree.ParsePattern(rule.Path); !f.Check(name, err) {
			return
		}
		forReading := func(text string) (*access.Condition, error) { return f.definitions.ReadCondition(rule.Path, text) }
		f.Fields(value, "a rule", map[string]func(*yaml.Node){
			"read":     func(n *yaml.Node) { rule.Read = f.condition(n, forReading) },
			"write":    func(n *yaml.Node) { rule.Write = f.writeCondition(n, rule.Path) },
			"validate": func(n *yaml.Node) { policy.Validations = append(policy.Validations, f.validations(n, rule.Path)...) },
		})
		if rules := append(policy.Rules, rule); f.Check(name, access.Policy{Rules: rules}.Check()) {
			policy.Rules = rules
		}
	})
}

func (f *reader) writeCondition(n *yaml.Node, path string) *access.Condition {
	return f.condition(n, func(text string) (*access.Condition, error) { return f.definitions.WriteCondition(path, text) })
}

// validations reads one validation or a list of them. Each is a condition, or a mapping
// with a check and a message.
func (f *reader) validations(n *yaml.Node, path string) (list []access.Validation) {
	if n.ShortTag() == "!!null" {
		f.Fail(n, "validate needs a condition, or a list of them")
	}
	for _, item := range yamlfile.Items(n) {
		item = yamlfile.Resolved(item)
		v := access.Validation{Path: path}
		if item.Kind != yaml.MappingNode {
			v.Check = f.writeCondition(item, path)
			list = append(list, v)
			continue
		}
		faults := f.Faults()
		f.Fields(item, `a validation (put text that contains ": " or a comma in quotes)`, map[string]func(*yaml.Node){
			"check":   func(n *yaml.Node) { v.Check = f.writeCondition(n, path) },
			"message": func(n *yaml.Node) { v.Message = strings.TrimSpace(f.Text(n)) },
		})
		if v.Check == nil && f.Faults() == faults {
			f.Fail(item, "a validation needs a check")
		}
		list = append(list, v)
	}
	return list
}

package config

import (
	"errors"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

func (f *reader) condition(n *yaml.Node, compile func(string) (*access.Condition, error)) *access.Condition {
	faults, text := f.Faults(), f.Text(n)
	if f.Faults() > faults {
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
	f.Check(&at, err)
	return c
}

func (f *reader) rules(n *yaml.Node, policy *access.Policy) {
	policy.Rules = []access.Rule{}
	f.Each(n, "rules", func(name, value *yaml.Node) {
		rule := access.Rule{Path: name.Value}
		if _, err := tree.ParsePattern(rule.Path); !f.Check(name, err) {
			return
		}
		into := func(c **access.Condition, compile func(path, text string) (*access.Condition, error)) func(*yaml.Node) {
			return func(n *yaml.Node) {
				*c = f.condition(n, func(text string) (*access.Condition, error) { return compile(rule.Path, text) })
			}
		}
		f.Fields(value, "a rule", map[string]func(*yaml.Node){
			"read": into(&rule.Read, access.ReadCondition), "write": into(&rule.Write, access.WriteCondition),
		})
		if rules := append(policy.Rules, rule); f.Check(name, access.Policy{Rules: rules}.Check()) {
			policy.Rules = rules
		}
	})
}

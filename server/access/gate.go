package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// Policy says who may do what. With the zero Policy, anybody may do anything.
type Policy struct {
	// Authenticate checks tokens. If it is set and there are no Rules, a client with a
	// token may read and write all of the tree, and one without nothing.
	Authenticate Authenticator
	// Admin tells from its claims whether a client is above the rules, and may use the
	// text protocol, history and backups. By default that takes the claim "admin": true.
	Admin *Condition
	// Rules, unless nil, deny whatever they do not allow.
	Rules []Rule
}

// A policy is a Policy that is ready for use.
type policy struct {
	Policy
	reading, writing *junction
	// fingerprint is the same for policies with the same read rules.
	fingerprint []byte
	replaced    context.Context
	replace     context.CancelFunc
}

// admitted stands in for rules where there are none.
var admitted = &Condition{text: "auth != null || via != ''", holds: func(r *Request) bool { return r.Auth != nil || r.Via != "" }}

func (p Policy) prepare() (*policy, error) {
	ready := &policy{Policy: p, reading: new(junction), writing: new(junction)}
	rules, sum := p.Rules, sha256.New()
	if rules == nil {
		rules = []Rule{{Read: admitted, Write: admitted}}
	}
	for _, rule := range rules {
		pattern, err := tree.ParsePattern(rule.Path)
		if err == nil && rule.Write != nil {
			err = ready.writing.add(newClause(rule.Write, pattern), rule.Path)
		}
		if err == nil && rule.Read != nil {
			err = ready.reading.add(newClause(rule.Read, pattern), rule.Path)
			// Nothing tells whether a function is the one from before.
			fmt.Fprintf(sum, "%q%q", rule.Path, cmp.Or(rule.Read.text, rand.Text()))
		}
		if err != nil {
			return nil, err
		}
	}
	ready.fingerprint = sum.Sum(nil)
	return ready, nil
}

// Check reports what is wrong with p.
func (p Policy) Check() error {
	_, err := p.prepare()
	return err
}

// Claims that differ from one token to the next, and which rules therefore do not get.
var passingClaims = []string{"exp", "iat", "nbf", "jti"}

func (p *policy) viewer(claims Claims) (*Viewer, error) {
	v := &Viewer{policy: p, claims: maps.Clone(claims), unlimited: p.Authenticate == nil && p.Rules == nil}
	if claims != nil {
		for _, name := range passingClaims {
			delete(v.claims, name)
		}
		if v.user = claims.Subject(); v.user == "" || len(v.user) > tree.MaxKeyBytes || key.Check(v.user) != nil {
			return nil, errors.New(`it needs the user's id, as a string, in the claim "sub"`)
		}
		if v.unlimited = claims["admin"] == true; p.Admin != nil {
			v.unlimited = p.Admin.holds(&Request{Auth: v.claims})
		}
	}
	if v.unlimited {
		return v, nil
	}
	text, err := json.Marshal(v.claims)
	v.key = fmt.Sprintf("%x", sha256.Sum256(append(text, p.fingerprint...)))
	return v, err
}

// Gate holds the policy that is in force.
type Gate struct{ policy atomic.Pointer[policy] }

// NewGate returns a gate with the zero Policy.
func NewGate() *Gate {
	g := new(Gate)
	_ = g.Set(Policy{}) // which has nothing to be wrong
	return g
}

// Assume returns the viewer for claims that a trusted server has checked.
func (g *Gate) Assume(claims Claims) (*Viewer, error) { return g.policy.Load().viewer(claims) }

// Set puts a policy in force. Passes check their tokens again under it.
func (g *Gate) Set(p Policy) error {
	ready, err := p.prepare()
	if err != nil {
		return err
	}
	ready.replaced, ready.replace = context.WithCancel(context.Background())
	if old := g.policy.Swap(ready); old != nil {
		old.replace()
	}
	return nil
}

// Authenticates reports whether the policy checks tokens.
func (g *Gate) Authenticates() bool { return g.policy.Load().Authenticate != nil }

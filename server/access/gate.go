package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/write"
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
	// Validations refuse writes that the Rules, or their absence, allow.
	Validations []Validation
	// Anonymous names the interfaces that a client may use without a token although Authenticate
	// is set. A server takes them from its Application.
	Anonymous []string
}

// A policy is a Policy that is ready for use.
type policy struct {
	Policy
	reading, writing, validating *ruleNode
	// fingerprint is the same for policies with the same read rules.
	fingerprint []byte
	// readClauses are in the same order in policies with the same fingerprint.
	readClauses []*clause
	// readClaims are the claims that the read rules use.
	readClaims []claims.Use
	errorLog   *decision.ErrorLog
	replaced   context.Context
	replace    context.CancelFunc
}

// signedIn is the rule of a policy that has none.
var signedIn = sync.OnceValue(func() *Condition {
	c, _ := ReadCondition("/", "auth != null || via != ''") // the expression is valid
	return c
})

func (p Policy) prepare() (*policy, error) {
	ready := &policy{Policy: p, reading: new(ruleNode), writing: new(ruleNode), validating: new(ruleNode)}
	rules := p.Rules
	if rules == nil {
		rules = []Rule{{Read: signedIn(), Write: signedIn()}}
	}
	for _, rule := range rules {
		if err := ready.addRule(rule); err != nil {
			return nil, err
		}
	}
	for _, v := range p.Validations {
		if v.Check == nil {
			return nil, fmt.Errorf("a validation of %s has no condition", v.Path)
		}
		cl, err := newClause(decision.Validate, v.Path, v.Check)
		if err != nil {
			return nil, err
		}
		cl.message = v.Message
		_ = ready.validating.add(cl) // a ruleNode takes any number of validations
	}
	ready.summarizeReading(rules)
	return ready, nil
}

func (p *policy) addRule(rule Rule) error {
	if _, err := p.writing.addCondition(decision.Write, rule.Path, rule.Write); err != nil {
		return err
	}
	cl, err := p.reading.addCondition(decision.Read, rule.Path, rule.Read)
	if cl != nil {
		cl.number = len(p.readClauses)
		p.readClauses = append(p.readClauses, cl)
	}
	return err
}

// addCondition adds the condition of a rule and returns its clause, unless the condition is nil.
func (n *ruleNode) addCondition(kind decision.Kind, path string, c *Condition) (*clause, error) {
	if c == nil {
		_, err := tree.ParsePattern(path)
		return nil, err
	}
	cl, err := newClause(kind, path, c)
	if err != nil {
		return nil, err
	}
	return cl, n.add(cl)
}

// summarizeReading sets the fingerprint and readClaims. Clients store resume tokens that
// depend on the fingerprint, so its form must not change.
func (p *policy) summarizeReading(rules []Rule) {
	sum := sha256.New()
	for _, rule := range rules {
		if rule.Read == nil {
			continue
		}
		p.readClaims = append(p.readClaims, rule.Read.claimsUsed()...)
		if rule.Read.program == nil {
			// Nothing tells whether a function is the one from before.
			fmt.Fprintf(sum, "%q%q", rule.Path, rand.Text())
			continue
		}
		fmt.Fprintf(sum, "%q%q", rule.Path, rule.Read.program.Text)
		for _, definition := range rule.Read.program.Definitions {
			fmt.Fprintf(sum, "+%q", definition)
		}
	}
	p.fingerprint = sum.Sum(nil)
	p.readClaims = claims.Union(p.readClaims)
}

// Check reports what is wrong with p.
func (p Policy) Check() error {
	_, err := p.prepare()
	return err
}

// perTokenClaims differ from one token to the next, so rules do not get them.
var perTokenClaims = []string{"exp", "iat", "nbf", "jti"}

// viewer returns the viewer for the claims of a token, which are nil if there is none.
func (p *policy) viewer(shown Claims) (*Viewer, error) { return p.tracedViewer(shown, nil) }

func (p *policy) tracedViewer(shown Claims, trace *decision.Trace) (*Viewer, error) {
	v := &Viewer{policy: p, claims: maps.Clone(shown), trace: trace, unrestricted: p.Authenticate == nil && p.Rules == nil}
	if shown != nil {
		if err := v.identify(); err != nil {
			return nil, err
		}
	}
	if v.unrestricted {
		return v, nil
	}
	selected, err := claims.Encode(claims.Select(v.portable, p.readClaims))
	v.key = p.keyOf(selected)
	return v, err
}

// identify sets what follows from the claims of a viewer that has some.
func (v *Viewer) identify() (err error) {
	for _, name := range perTokenClaims {
		delete(v.claims, name)
	}
	v.user = v.claims.Subject()
	if v.user == "" || len(v.user) > tree.MaxKeyBytes || key.Check(v.user) != nil {
		return errors.New(`it needs the user's id, as a string, in the claim "sub"`)
	}
	v.portable, err = claims.Portable(v.claims)
	if err != nil {
		return err
	}
	if v.Admin == nil {
		v.unrestricted = v.portable["admin"] == true
	} else {
		v.unrestricted = v.decide(&clause{Condition: v.Admin, kind: decision.Admin}, nil, tree.Node{}, tree.Node{})
	}
	return nil
}

// keyOf returns the key of the viewers that have some encoded claims.
func (p *policy) keyOf(encodedClaims []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(append(encodedClaims, p.fingerprint...)))
}

// Gate holds the policy that is in force.
type Gate struct {
	policy   atomic.Pointer[policy]
	errorLog *decision.ErrorLog
}

// NewGate returns a gate with the zero Policy.
func NewGate() *Gate {
	g := new(Gate)
	_ = g.Set(Policy{}) // the zero Policy is valid
	return g
}

// Assume returns the viewer for claims that a trusted server has checked.
func (g *Gate) Assume(claims Claims) (*Viewer, error) { return g.policy.Load().viewer(claims) }

// Trace is Assume for a viewer that adds each of its decisions to a trace, and logs no
// errors. It is for Winnow's own explanations.
func (g *Gate) Trace(claims Claims, trace *decision.Trace) (*Viewer, error) {
	return g.policy.Load().tracedViewer(claims, trace)
}

// LogErrors gives the policies that are set from now on a log for conditions that fail.
// It is for package server, and must be called before the gate is used.
func (g *Gate) LogErrors(log *decision.ErrorLog) { g.errorLog = log }

// Validate applies the policy's validations to a commit that no viewer has made. Pass it
// to [tree.Tree.ValidateWith].
func (g *Gate) Validate(change write.Change) error {
	return (&Viewer{policy: g.policy.Load()}).validate(change)
}

// Set puts a policy in force. Passes check their tokens again under it.
func (g *Gate) Set(p Policy) error {
	ready, err := p.prepare()
	if err != nil {
		return err
	}
	ready.errorLog = g.errorLog
	ready.replaced, ready.replace = context.WithCancel(context.Background())
	if old := g.policy.Swap(ready); old != nil {
		old.replace()
	}
	return nil
}

// Authenticates reports whether the policy checks tokens.
func (g *Gate) Authenticates() bool { return g.policy.Load().Authenticate != nil }

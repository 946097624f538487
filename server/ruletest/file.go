package ruletest

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/explain"
	"github.com/winnow-sync/winnow/server/internal/yamlfile"
)

// The values of expect.
const (
	allowed = "allowed"
	refused = "refused"
)

// A testCase is one request, and what is expected of it.
type testCase struct {
	name string
	line int
	// data is written after the file's, before the request.
	data    *graph.Write
	request explain.Request
	// path is what a case with read asks for, through the request's query.
	path *key.Path
	// expect is for a read or a write, message for a refused write, and result for a query.
	expect, message string
	result          []byte
}

// A caseFile is a file of cases.
type caseFile struct {
	*yamlfile.File
	// checksTokens says that the configuration has auth.
	checksTokens bool

	data *graph.Write
	now  time.Time
	// users is nil if the file lists none.
	users map[string]access.Claims
	cases []testCase
}

func readCases(path string, checksTokens bool) (*caseFile, error) {
	file, err := yamlfile.Open(path)
	if err != nil {
		return nil, err
	}
	f := &caseFile{File: file, checksTokens: checksTokens}
	var cases []*yaml.Node
	f.Fields(f.Root, "the file", map[string]func(*yaml.Node){
		"data":  func(n *yaml.Node) { f.data = f.write(n) },
		"now":   func(n *yaml.Node) { f.now = f.time(n) },
		"users": f.readUsers,
		"cases": func(n *yaml.Node) { cases = yamlfile.Items(n) },
	})
	if len(cases) == 0 && f.Faults() == 0 {
		f.Fail(f.Root, "the file has no cases")
	}
	for _, n := range cases {
		f.cases = append(f.cases, f.readCase(yamlfile.Resolved(n)))
	}
	return f, f.Err()
}

// form returns a query or a write as JSON, and checks it.
func (f *caseFile) form(n *yaml.Node, parse func([]byte) error) []byte {
	faults, text := f.Faults(), f.JSON(n)
	if f.Faults() == faults {
		f.Check(n, parse(text))
	}
	return text
}

func (f *caseFile) write(n *yaml.Node) *graph.Write {
	var w graph.Write
	f.form(n, func(text []byte) (err error) {
		w, err = graph.ParseWrite(text)
		return err
	})
	return &w
}

func checkWrite(text []byte) error {
	_, err := graph.ParseWrite(text)
	return err
}

func checkQuery(text []byte) error {
	_, err := query.ParseJSON(text)
	return err
}

func (f *caseFile) time(n *yaml.Node) time.Time {
	var milliseconds int64
	if n.ShortTag() == "!!int" && n.Decode(&milliseconds) == nil {
		return time.UnixMilli(milliseconds)
	}
	var t time.Time
	if n.Kind != yaml.ScalarNode || n.Decode(&t) != nil || t.IsZero() {
		f.Fail(n, "now is a time such as 2026-05-01T12:00:00Z, or milliseconds since 1970")
	}
	return t
}

func (f *caseFile) readUsers(n *yaml.Node) {
	f.users = map[string]access.Claims{}
	f.Each(n, "users", func(name, value *yaml.Node) {
		decoded, _ := claims.ParseJSON(f.JSON(value)) // a mistake has been recorded
		given, isObject := decoded.(map[string]any)
		if !isObject {
			given = map[string]any{}
		}
		if !isObject && decoded != nil {
			f.Fail(value, "a user's claims are a mapping, such as {role: editor}")
		}
		if given["sub"] == nil {
			given["sub"] = name.Value
		}
		f.users[name.Value] = given
	})
}

func (f *caseFile) user(n *yaml.Node) access.Claims {
	name := f.Text(n)
	switch {
	case !f.checksTokens:
		f.Fail(n, "the configuration has no auth, so no client has a token; leave out as")
	case f.users == nil:
		return access.Claims{"sub": name}
	case f.users[name] == nil:
		f.Fail(n, "%.80q is not under users; for a client without a token, leave out as", name)
	}
	return f.users[name]
}

// path reads keys between slashes, or a list of keys.
func (f *caseFile) path(n *yaml.Node) key.Path {
	if n.Kind == yaml.SequenceNode {
		return f.Texts(n, key.Check)
	}
	return strings.FieldsFunc(f.Text(n), func(r rune) bool { return r == '/' })
}

// nodeName is the name under which a case with read asks for its node.
const nodeName = "node"

func queryFor(path key.Path) []byte {
	keys, _ := json.Marshal(append([]string{}, path...)) // strings cannot fail
	return fmt.Appendf(nil, `{%q:{"$alias":%s,"$query":1}}`, nodeName, keys)
}

func (f *caseFile) readCase(n *yaml.Node) testCase {
	c := testCase{line: n.Line, request: explain.Request{Now: f.now}}
	faults, requests := f.Faults(), 0
	f.Fields(n, "a case", map[string]func(*yaml.Node){
		"name": f.Into(&c.name),
		"as":   func(n *yaml.Node) { c.request.Claims = f.user(n) },
		"data": func(n *yaml.Node) { c.data = f.write(n) },
		"now":  func(n *yaml.Node) { c.request.Now = f.time(n) },
		"write": func(n *yaml.Node) {
			requests++
			c.request.Write = f.form(n, checkWrite)
		},
		"query": func(n *yaml.Node) {
			requests++
			c.request.Query = f.form(n, checkQuery)
		},
		"read": func(n *yaml.Node) {
			requests++
			c.path = new(f.path(n))
			c.request.Query = queryFor(*c.path)
		},
		"expect":  f.Into(&c.expect),
		"message": f.Into(&c.message),
		"result":  func(n *yaml.Node) { c.result = f.JSON(n) },
	})
	isQuery := c.request.Query != nil && c.path == nil
	switch {
	case f.Faults() > faults:
	case requests != 1:
		f.Fail(n, "a case has exactly one of write, read and query")
	case isQuery && (c.result == nil || c.expect != ""):
		f.Fail(n, "a query needs its result, and takes no expect; to ask whether a node may be read, use read")
	case !isQuery && c.result != nil:
		f.Fail(n, "result is for a query")
	case !isQuery && c.expect != allowed && c.expect != refused:
		f.Fail(n, "this case needs expect: %s, or expect: %s", allowed, refused)
	case c.message != "" && (c.request.Write == nil || c.expect != refused):
		f.Fail(n, "message is for a write that is refused")
	}
	return c
}

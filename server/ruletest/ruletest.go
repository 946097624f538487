package ruletest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/config"
	"github.com/winnow-sync/winnow/server/internal/explain"
	"github.com/winnow-sync/winnow/server/tree"
)

// Result is the outcome of one case.
type Result struct {
	// Name is empty if the case has none. Line is where it starts in its file.
	Name string
	Line int
	// Failure says how the outcome differs from what the case expects. It is empty if the
	// case has passed.
	Failure string
	// Explanation says which rules have decided, for people to read.
	Explanation string
}

// Run runs the cases of a file under the rules of a configuration file. It returns an
// error if either file has a mistake.
func Run(ctx context.Context, configFile, casesFile string) (results []Result, err error) {
	app, err := config.ReadRules(configFile)
	if err != nil {
		return nil, err
	}
	file, err := readCases(casesFile, app.JWT != nil)
	if err != nil {
		return nil, err
	}
	if app.JWT != nil {
		app.Access.Authenticate = func(context.Context, string) (access.Claims, error) {
			return nil, errors.New("cases have claims, not tokens")
		}
	}
	r := runner{file: file, indexes: app.Indexes, gate: access.NewGate()}
	if err := r.gate.Set(app.Access); err != nil {
		return nil, err
	}
	r.shared, err = openTree(ctx, app.Indexes, file.data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", casesFile, err)
	}
	defer func() { err = errors.Join(err, r.shared.Close()) }()
	for _, c := range file.cases {
		result, err := r.run(ctx, c)
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", casesFile, c.line, err)
		}
		results = append(results, result)
	}
	return results, nil
}

type runner struct {
	file    *caseFile
	indexes []tree.Index
	gate    *access.Gate
	// shared serves the cases that have no data of their own. Their writes are undone.
	shared *tree.Tree
}

func (r *runner) run(ctx context.Context, c testCase) (_ Result, err error) {
	t := r.shared
	if c.data != nil {
		t, err = openTree(ctx, r.indexes, r.file.data, c.data)
		if err != nil {
			return Result{}, err
		}
		defer func() { err = errors.Join(err, t.Close()) }()
	}
	got, err := explain.Run(ctx, t, r.gate, c.request)
	if err != nil {
		return Result{}, err
	}
	unruled, err := explain.Run(ctx, t, access.NewGate(), c.request)
	if err != nil {
		return Result{}, err
	}
	return Result{Name: c.name, Line: c.line, Failure: c.judge(got, unruled), Explanation: got.Text()}, nil
}

// judge returns how an outcome differs from what c expects. Unruled is the outcome without
// rules. A case that would come out the same there tests nothing, and fails.
func (c testCase) judge(got, unruled *explain.Explanation) string {
	switch {
	case unruled.Refusal != nil:
		return "the request fails even without rules: " + unruled.Refusal.Message
	case c.request.Write != nil:
		return c.judgeWrite(got)
	case got.Refusal != nil:
		return "the query fails: " + got.Refusal.Message
	case c.path != nil:
		return c.judgeRead(got.Result, unruled.Result)
	}
	want, _ := claims.ParseJSON(c.result) // both are valid JSON
	have, _ := claims.ParseJSON([]byte(got.Result))
	if !reflect.DeepEqual(have, want) {
		return fmt.Sprintf("expected the result %s", c.result)
	}
	return ""
}

func (c testCase) judgeWrite(got *explain.Explanation) string {
	switch {
	case c.expect == allowed && got.Refusal != nil:
		return "expected allowed, but the write is refused"
	case c.expect == refused && got.Refusal == nil:
		return "expected refused, but the write is allowed"
	case c.expect == refused && !strings.Contains(got.Refusal.Message, c.message):
		return fmt.Sprintf("expected a refusal that says %q", c.message)
	}
	return ""
}

func (c testCase) judgeRead(visible, stored string) string {
	const absent = `{"` + nodeName + `":null}`
	outcome := "partly allowed; use query and result to say which parts"
	switch {
	case stored == absent:
		return fmt.Sprintf("the data has nothing at %s, so no rule could show or hide it", *c.path)
	case visible == stored:
		outcome = allowed
	case visible == absent:
		outcome = refused
	}
	if outcome != c.expect {
		return fmt.Sprintf("expected %s, but reading %s is %s", c.expect, *c.path, outcome)
	}
	return ""
}

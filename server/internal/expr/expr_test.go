package expr_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/expr"
)

func define(t *testing.T, texts map[string]string) *expr.Definitions {
	t.Helper()
	definitions, mistakes := expr.Define(texts)
	if len(mistakes) > 0 {
		t.Fatal(mistakes)
	}
	return definitions
}

func TestADefinitionMeansTheSameWhereverItIsUsed(t *testing.T) {
	definitions := define(t, map[string]string{
		"allEqual(list, y)": "list.all(x, x == y)",
		"isAnn":             "auth.sub == 'ann'",
		"twice(n)":          "add(n, n)",
		"add(a, b)":         "a + b",
		"isList(v)":         "type(v) == list",
		"orZero(o, v)":      "o.optMap(x, int(x) + v).orValue(0)",
		"room":              "'defined'",
		"first(a, b)":       "a",
	})
	for _, text := range []string{
		"[1].all(x, !allEqual([2], x))", // the argument's x is not the body's
		"[1].all(auth, isAnn) && isAnn()",
		"[5].all(x, orZero(optional.of(1), x) == 6)",
		"twice(twice(1)) == 4 && [1].all(a, add(2, a) == 3)",
		"isList([1]) && list == 'l'", // a path's variable does not reach into a body
		"room == 'r' && room() == 'defined'",
		"[1].all(room, .room == 'r' && .auth.sub == 'ann')",
		"first(true, 1 / 0 == 1)",
		"{'k': twice(2)}.k == 4",
	} {
		p, err := expr.Compile(text, expr.ReadScope, []string{"room", "list"}, definitions)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		holds, failure := p.Eval(&expr.Input{Auth: map[string]any{"sub": "ann"}, Variables: map[string]string{"room": "r", "list": "l"}})
		if !holds {
			t.Errorf("%s does not hold: %+v", text, failure)
		}
	}
}

func TestDefinitionsThatDoubleAtEachLevelAreRefused(t *testing.T) {
	texts := map[string]string{"d0(x)": "x"}
	for i := 1; i <= 6; i++ {
		texts[fmt.Sprintf("d%d(x)", i)] = fmt.Sprintf("d%d(d%[1]d(x + x))", i-1)
	}
	_, mistakes := expr.Define(texts)
	if !strings.Contains(fmt.Sprint(mistakes["d6(x)"]), "more than 100000 parts") {
		t.Errorf("got %v", mistakes)
	}
}

// claimConditions has, for each condition, the claims that it reads. A ? marks a test of presence.
var claimConditions = map[string]string{
	"true":                                  "",
	"auth != null":                          "auth?",
	"auth.a == 1 || auth['b'] == 1":         "auth.a auth.b",
	"auth.a.b == 1":                         "auth.a.b",
	"auth.?a.?b.orValue(0) == 1":            "auth.a.b",
	"auth[?'a'].hasValue()":                 "auth.a",
	"has(auth.a.b)":                         "auth.a.b?",
	"!has(auth.a.b) || 'b' in auth":         "auth.a.b? auth.b?",
	"'b' in auth.a":                         "auth.a",
	"auth.a == null":                        "auth.a",
	"claim('a') == 1":                       "auth.a",
	"auth[auth.a] == 1":                     "auth auth.a",
	"auth.exists(k, k == 'b')":              "auth",
	"size(auth) == 1":                       "auth",
	"[auth][0].a == 1":                      "auth",
	"(has(auth.a) ? auth : {'b': 2}).b > 1": "auth auth.a?",
	".auth.a == 1":                          "auth.a",
}

func compileOnClaims(t *testing.T, text string) *expr.Program {
	t.Helper()
	p, err := expr.Compile(text, expr.ClaimsScope, nil, define(t, map[string]string{"claim(name)": "auth[name]"}))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return p
}

func TestAProgramKnowsWhichClaimsItReads(t *testing.T) {
	for text, want := range claimConditions {
		var got []string
		for _, use := range compileOnClaims(t, text).Claims {
			got = append(got, use.String()+map[bool]string{true: "?"}[use.Presence])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s reads %q, want %q", text, got, want)
		}
	}
}

func randomClaims(r *rand.Rand, depth int) map[string]any {
	object := map[string]any{}
	for _, name := range []string{"a", "b"} {
		values := []any{nil, int64(1), 1.0, int64(2), "b", []any{"b"}, map[string]int{"b": 1}, map[string]int{"c": 1}}
		if depth > 0 {
			values = append(values, randomClaims(r, depth-1), randomClaims(r, depth-1))
		}
		if r.IntN(4) > 0 {
			object[name] = values[r.IntN(len(values))]
		}
	}
	return object
}

func TestClaimsThatAgreeInWhatIsReadGetTheSameVerdict(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	users := []map[string]any{nil}
	for range 300 {
		users = append(users, randomClaims(r, 1))
	}
	for text := range claimConditions {
		p, verdicts := compileOnClaims(t, text), map[string]bool{}
		for _, user := range users {
			key, err := claims.Encode(claims.Select(user, p.Claims))
			if err != nil {
				t.Fatal(err)
			}
			holds, _ := p.Eval(&expr.Input{Auth: user})
			if other, seen := verdicts[string(key)]; seen && other != holds {
				t.Fatalf("%s is %v for %v, but not for other claims with the key %q", text, holds, user, bytes.ToValidUTF8(key, nil))
			}
			verdicts[string(key)] = holds
		}
	}
}

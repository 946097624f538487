package ruletest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/winnow-sync/winnow/server/ruletest"
)

const config = `
auth: {secret_file: not-at-hand}
rules:
  notes: {read: true}
  notes/{id}:
    read: data.by == auth.uid
    write: new.by == auth.uid
    validate: {check: new.at <= now, message: that is in the future}
indexes:
  notesByTime: {source: notes, by: at}
`

const header = `now: 2026-05-01T12:00:00Z
users: {ann: {uid: 1234567890123456789}, bob: {uid: 1234567890123456790}}
data:
  notes:
    a: &note {by: 1234567890123456789, at: 1, zip: 01234, day: 2026-05-01, ratio: 2.0}
    b: {<<: *note, by: 7}
cases:
`

func run(t *testing.T, config, cases string) ([]ruletest.Result, error) {
	t.Helper()
	paths := [2]string{filepath.Join(t.TempDir(), "winnow.yaml"), filepath.Join(t.TempDir(), "cases.yaml")}
	for i, text := range []string{config, cases} {
		if err := os.WriteFile(paths[i], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return ruletest.Run(t.Context(), paths[0], paths[1])
}

func TestACasePassesOnlyIfTheRulesDoWhatItExpects(t *testing.T) {
	const soon = "write: {notes: {a: {at: 1777636800001}}}"
	cases := [][2]string{
		{"as: ann, read: notes/a, expect: allowed", ""},
		{"as: bob, read: [notes, a], expect: refused", ""},
		{"read: notes/a, expect: refused", ""},
		{"as: bob, read: notes/a, expect: allowed", "expected allowed, but reading /notes/a is refused"},
		{"as: ann, read: notes/a, expect: refused", "is allowed"},
		{"as: ann, read: notes, expect: allowed", "partly allowed"},
		{"as: bob, read: notes/typo, expect: refused", "nothing at /notes/typo"},
		{"as: ann, write: {notes: {a: {at: 1777636800000}}}, expect: allowed", ""},
		{"as: ann, " + soon + ", expect: refused, message: in the future", ""},
		{"as: ann, " + soon + ", now: 1777636800001, expect: allowed", ""},
		{"as: ann, " + soon + ", expect: allowed", "the write is refused"},
		{"as: ann, " + soon + ", expect: refused, message: too late", `says "too late"`},
		{"as: ann, write: {notes: {a: {at: 2}}}, expect: refused", "the write is allowed"},
		{"as: ann, write: {notesByTime: {x: 1}}, expect: refused", "fails even without rules"},
		{"as: ann, query: {notes: {a: {at: 1, zip: 1, day: 1, ratio: 1}}}, result: {notes: {a: {ratio: 2.0, zip: '01234', day: '2026-05-01', at: 1}}}", ""},
		{"as: ann, query: {notes: {b: {at: 1}}}, result: {notes: {b: {at: 1}}}", "expected the result"},
		{"as: ann, data: {notes: {b: {by: 1234567890123456789}}}, query: {notes: {b: {at: 1}}}, result: {notes: {b: {at: 1}}}", ""},
		{"as: ann, read: notes/b, expect: refused", ""},
		{"as: bob, query: {notesByTime: [{}, {at: 1}]}, result: {notesByTime: []}", ""},
	}
	text := header
	for _, c := range cases {
		text += "  - {" + c[0] + "}\n"
	}
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{text, saved} {
		results, err := run(t, config, file)
		if err != nil || len(results) != len(cases) {
			t.Fatalf("%d results, %v", len(results), err)
		}
		for i, r := range results {
			want := cases[i][1]
			if r.Line != 8+i || (r.Failure == "") != (want == "") || !strings.Contains(r.Failure, want) {
				t.Errorf("%s: line %d, got %q, want %q\n%s", cases[i][0], r.Line, r.Failure, want, r.Explanation)
			}
		}
	}
}

func TestEachMistakeInTheCasesHasItsLine(t *testing.T) {
	for text, mention := range map[string]string{
		"as: an, read: notes/a, expect: refused":         `"an" is not under users`,
		"read: notes/a":                                  "needs expect",
		"read: notes/a, expect: denied":                  "needs expect",
		"read: notes/a, write: {a: 1}, expect: allowed":  "exactly one",
		"name: nothing":                                  "exactly one",
		"query: {notes: 1}, expect: refused":             "needs its result",
		"read: notes/a, expect: refused, message: x":     "message is for a write",
		"read: notes/a, expected: refused":               "a case has only",
		"write: {a: {$inc: x}}, expect: refused":         "invalid write",
		"write: {a: 1, a: 2}, expect: refused":           "on line 8 already",
		"write: {a: .inf}, expect: refused":              "unsupported value",
		"write: &w {a: *w}, expect: refused":             "inside its own anchor",
		"query: {notes: x}, result: {}":                  "invalid query",
		"now: soon, write: {a: 1}, expect: refused":      "now is a time",
		"data: {$$clients: 1}, read: a, expect: refused": "the data cannot be written",
	} {
		_, err := run(t, config, header+"  - {"+text+"}\n")
		if got := fmt.Sprint(err); !strings.Contains(got, "cases.yaml: line 8: ") || !strings.Contains(got, mention) {
			t.Errorf("%s: got %.300v, want %q", text, err, mention)
		}
	}
	for _, c := range [][3]string{
		{config, header, "has no cases"}, {config, "# later\n", "is empty"},
		{"rules: {}", "cases: [{as: ann, write: {a: 1}, expect: refused}]", "has no auth"},
	} {
		if _, err := run(t, c[0], c[1]); !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("got %v, want %q", err, c[2])
		}
	}
}

package explain

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/winnow-sync/winnow/server/internal/decision"
)

// Text returns the explanation for a terminal.
func (e *Explanation) Text() string {
	var p page
	user := "A client without a token"
	if e.User != "" {
		user = "The user " + strconv.Quote(e.User)
	}
	switch {
	case e.Refusal != nil:
		p.line("%s is refused (%s): %s", user, e.Refusal.Code, e.Refusal.Message)
	case e.Result != "":
		p.line("%s gets %s", user, e.Result)
	default:
		p.line("%s may make this write. Nothing was written.", user)
	}
	if e.Unrestricted {
		p.line("No read or write rule applies: the user is an admin, or the server has no rules.")
	}
	for _, d := range e.Decisions {
		p.line("")
		p.decision(d)
	}
	if e.Omitted > 0 {
		p.line("")
		p.line("%d more decisions are left out; ask for less at a time.", e.Omitted)
	}
	return p.String()
}

type page struct{ strings.Builder }

// line adds one line. It escapes control characters, which users' data may have.
func (p *page) line(format string, args ...any) {
	for _, r := range fmt.Sprintf(format, args...) {
		if unicode.IsControl(r) {
			p.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			p.WriteRune(r)
		}
	}
	p.WriteByte('\n')
}

// section adds lines, with a label before the first.
func (p *page) section(label string, lines []string) {
	for _, text := range lines {
		p.line("  %-10s %s", label, text)
		label = ""
	}
}

func (p *page) decision(d *decision.Decision) {
	switch {
	case d.Kind == decision.Admin:
		p.line("admin: %s", d.Outcome)
	case d.Rule == "":
		p.line("%s %s: %s", d.Kind, d.Path, d.Reason)
		return
	default:
		p.line("%s %s: %s, by the rule for %s", d.Kind, d.Path, d.Outcome, d.Rule)
	}
	p.section("condition", strings.Split(strings.TrimSpace(d.Condition), "\n"))
	if d.Outcome == decision.Failed {
		p.section("error", []string{d.Reason})
	} else if d.Reason != "" {
		p.section("message", []string{d.Reason})
	}
	var terms, inputs, under []string
	for _, t := range d.Terms {
		terms = append(terms, strings.Repeat("  ", t.Depth)+t.Text+"  →  "+t.Value)
	}
	for _, input := range d.Inputs {
		inputs = append(inputs, input.Name+": "+input.Value)
	}
	if d.MoreInputs > 0 {
		inputs = append(inputs, fmt.Sprintf("and %d more", d.MoreInputs))
	}
	for _, path := range d.Under {
		under = append(under, path.String())
	}
	p.section("because", terms)
	p.section("it read", inputs)
	p.section("covers", under)
}

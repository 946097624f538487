package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		main()
	}
	os.Exit(m.Run())
}

func TestEveryWorkloadRunsAndLeavesNothing(t *testing.T) {
	dir, chart := t.TempDir(), filepath.Join(t.TempDir(), "goals.svg")
	var table strings.Builder
	if err := run(t.Context(), []string{"-shrink", "5000", "-rounds", "1", "-dir", dir, "-chart", chart}, &table, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, w := range workloads {
		if !strings.Contains(table.String(), "| `"+w.name+"` |") {
			t.Errorf("there is no figure for %s in\n%s", w.name, &table)
		}
	}
	var drawn struct {
		Bars []struct{} `xml:"rect"`
	}
	svg, err := os.ReadFile(chart)
	if err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(svg, &drawn); err != nil {
		t.Fatal(err)
	}
	goals := strings.Count(table.String(), "≤") + strings.Count(table.String(), "≥")
	// One rectangle is the background.
	if len(drawn.Bars) != goals+1 {
		t.Errorf("the chart has %d rectangles for %d goals", len(drawn.Bars), goals)
	}
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("the run has left %v: %v", left, err)
	}
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for args, want := range map[string]string{"bursts": `no workload "bursts"`, "put -rounds 1": "flags go before", "-rounds 0": "at least 1", "-dir /nowhere/at/all put": "/nowhere/at/all"} {
		if err := run(t.Context(), strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestAClientRejectsUnexpectedPayloads(t *testing.T) {
	all := newPayloads(6)
	altered := slices.Clone(all[0])
	altered[payloadBytes-1]++
	for _, c := range []struct {
		name        string
		expectation expectation
		message     [][]byte
		want        string
	}{
		{"all", expectation{last: 2, step: 1}, all[:3], ""},
		{"merged", expectation{last: 4, step: 2, merged: true}, all[4:5], ""},
		{"lost", expectation{last: 2, step: 1}, all[1:3], "payload 1 when 0 was due"},
		{"doubled", expectation{last: 2, step: 1, merged: true}, [][]byte{all[1], all[1]}, "payload 1 when 2 was due"},
		{"another's", expectation{last: 4, step: 2, merged: true}, all[1:2], "payload 1 when 0 was due"},
		{"altered", expectation{step: 1}, [][]byte{altered}, "nobody sent"},
		{"cut", expectation{step: 1}, [][]byte{all[0][:12]}, "nobody sent"},
	} {
		err := all.scan(slices.Concat(c.message...), c.expectation.accept)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) || err == nil && c.expectation.first <= c.expectation.last {
			t.Errorf("%s: got %v with %+v left, want %q", c.name, err, c.expectation, c.want)
		}
	}
}

func TestARowSaysWhichGoalsAreMissed(t *testing.T) {
	f := figure{"work", 1234.5, []baseline{{name: "a", value: 1000, maxRatio: 1.15}, {name: "b", value: 100, minRatio: 3}, {name: "c", value: 0.5}}}
	want := "| `w` | work | 1,230 | a: 1,000<br>b: 100<br>c: 0.5 | 1.23<br>12.3<br>2,470 | ≤ 1.15, **missed**<br>≥ 3, met<br>none |"
	if got := f.row("w"); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

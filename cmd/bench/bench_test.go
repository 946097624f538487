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
	if err == nil {
		err = xml.Unmarshal(svg, &drawn)
	}
	goals := strings.Count(table.String(), "≤") + strings.Count(table.String(), "≥")
	if background := 1; err != nil || len(drawn.Bars)-background != goals {
		t.Errorf("the chart has %d rectangles for %d goals: %v", len(drawn.Bars), goals, err)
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

func TestAClientRefusesWhatItIsNotDue(t *testing.T) {
	all := newPayloads(6)
	altered := slices.Clone(all[0])
	altered[payloadBytes-1]++
	for _, c := range []struct {
		name    string
		due     due
		message [][]byte
		want    string
	}{
		{"all", due{last: 2, step: 1}, all[:3], ""},
		{"merged", due{last: 4, step: 2, merged: true}, all[4:5], ""},
		{"lost", due{last: 2, step: 1}, all[1:3], "payload 1 when 0 was due"},
		{"doubled", due{last: 2, step: 1, merged: true}, [][]byte{all[1], all[1]}, "payload 1 when 2 was due"},
		{"another's", due{last: 4, step: 2, merged: true}, all[1:2], "payload 1 when 0 was due"},
		{"altered", due{step: 1}, [][]byte{altered}, "nobody sent"},
		{"cut", due{step: 1}, [][]byte{all[0][:12]}, "nobody sent"},
	} {
		err := all.scan(slices.Concat(c.message...), c.due.accept)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) || err == nil && c.due.first <= c.due.last {
			t.Errorf("%s: got %v with %+v left, want %q", c.name, err, c.due, c.want)
		}
	}
}

func TestARowSaysWhichGoalsAreMissed(t *testing.T) {
	f := figure{"work", 1234.5, []other{{name: "a", value: 1000, most: 1.15}, {name: "b", value: 100, least: 3}, {name: "c", value: 0.5}}}
	want := "| `w` | work | 1,230 | a: 1,000<br>b: 100<br>c: 0.5 | 1.23<br>12.3<br>2,470 | ≤ 1.15, **missed**<br>≥ 3, met<br>none |"
	if got := f.row("w"); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

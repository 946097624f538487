package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"strings"

	"github.com/dustin/go-humanize"
)

// A figure is one measure of Winnow, beside those that it is held against.
type figure struct {
	what   string
	winnow float64
	others []other
}

// An other is a peer's value, or Winnow's own in an easier case. If least or most is
// set, the goal is that Winnow's value is at least or at most that many times as much.
type other struct {
	name        string
	value       float64
	least, most float64
}

// margin returns by what factor a value beats o's goal. That is below one if it falls
// short, and zero if there is no goal.
func (o other) margin(winnow float64) float64 {
	if o.least != 0 {
		return winnow / o.value / o.least
	}
	return o.most * o.value / winnow
}

const tableHead = "| Workload | Measure | Winnow | Beside | Ratio | Goal |\n|---|---|--:|---|--:|---|\n"

func (f figure) row(workload string) string {
	var beside, ratios, goals []string
	for _, o := range f.others {
		goal := "none"
		if o.least != 0 {
			goal = fmt.Sprintf("≥ %g", o.least)
		} else if o.most != 0 {
			goal = fmt.Sprintf("≤ %.3g", o.most)
		}
		if margin := o.margin(f.winnow); margin >= 1 {
			goal += ", met"
		} else if margin > 0 {
			goal += ", **missed**"
		}
		beside, ratios, goals = append(beside, o.name+": "+rounded(o.value)), append(ratios, rounded(f.winnow/o.value)), append(goals, goal)
	}
	lines := func(cells []string) string { return strings.Join(cells, "<br>") }
	return fmt.Sprintf("| `%s` | %s | %s | %s | %s | %s |", workload, f.what, rounded(f.winnow), lines(beside), lines(ratios), lines(goals))
}

// rounded keeps three digits, which is more than two runs agree on.
func rounded(v float64) string {
	if v <= 0 || math.IsInf(v, 0) || math.IsNaN(v) {
		return fmt.Sprint(v)
	}
	unit := math.Pow(10, math.Floor(math.Log10(v))-2)
	v = math.Round(v/unit) * unit
	if v >= 100 {
		return humanize.Comma(int64(math.Round(v)))
	}
	return fmt.Sprintf("%.3g", v)
}

func count(n int) string { return humanize.Comma(int64(n)) }

func machine() string {
	model := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // or the architecture has to do
	if found := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); found != nil {
		model = string(found[1])
	}
	return fmt.Sprintf("%d cores of %s, %s, %s", runtime.NumCPU(), model, runtime.GOOS, runtime.Version())
}

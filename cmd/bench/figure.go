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

// A figure is one measurement of Winnow, with the baselines that it is compared to.
type figure struct {
	what      string
	winnow    float64
	baselines []baseline
}

// A baseline is a peer's value, or Winnow's own in an easier case. A minRatio or maxRatio
// that is not zero sets a goal for the ratio of Winnow's value to the baseline's.
type baseline struct {
	name               string
	value              float64
	minRatio, maxRatio float64
}

// margin returns the factor by which Winnow's value beats the goal. It is below one if
// the goal is missed, and zero if there is no goal.
func (base baseline) margin(winnow float64) float64 {
	if base.minRatio != 0 {
		return winnow / base.value / base.minRatio
	}
	return base.maxRatio * base.value / winnow
}

const tableHeader = "| Workload | Measure | Winnow | Beside | Ratio | Goal |\n|---|---|--:|---|--:|---|\n"

func (f figure) row(workload string) string {
	var beside, ratios, goals []string
	for _, base := range f.baselines {
		goal := "none"
		if base.minRatio != 0 {
			goal = fmt.Sprintf("≥ %g", base.minRatio)
		} else if base.maxRatio != 0 {
			goal = fmt.Sprintf("≤ %.3g", base.maxRatio)
		}
		if margin := base.margin(f.winnow); margin >= 1 {
			goal += ", met"
		} else if margin > 0 {
			goal += ", **missed**"
		}
		beside = append(beside, base.name+": "+rounded(base.value))
		ratios = append(ratios, rounded(f.winnow/base.value))
		goals = append(goals, goal)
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
	info, _ := os.ReadFile("/proc/cpuinfo") // Without this file, the architecture serves as the model.
	if found := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); found != nil {
		model = string(found[1])
	}
	return fmt.Sprintf("%d cores of %s, %s, %s", runtime.NumCPU(), model, runtime.GOOS, runtime.Version())
}

package main

import (
	"cmp"
	"context"
	"slices"
)

// A comparison holds the median values of several servers that did the same work.
type comparison struct {
	names  []string // the first is the server that the figures are about
	values map[string][]float64
}

func (b *bench) compare(ctx context.Context, names []string, measure func(*process) ([]float64, error)) (comparison, error) {
	var trials []trial
	for _, name := range names {
		trials = append(trials, b.serverTrial(ctx, name, measure))
	}
	medians, err := b.medians(trials...)
	c := comparison{names, map[string][]float64{}}
	for i, values := range medians {
		c.values[names[i]] = values
	}
	return c, err
}

// figure returns the figure for the value at an index. Goals are matched to peers by name.
func (c comparison) figure(what string, value int, goals ...baseline) figure {
	f := figure{what: what, winnow: c.values[c.names[0]][value]}
	for _, name := range c.names[1:] {
		base := baseline{name: name}
		if i := slices.IndexFunc(goals, func(goal baseline) bool { return goal.name == name }); i >= 0 {
			base = goals[i]
		}
		base.value = c.values[name][value]
		f.baselines = append(f.baselines, base)
	}
	return f
}

// highest returns the one among names that has the highest value at an index.
func (c comparison) highest(value int, names []string) string {
	return slices.MaxFunc(names, func(a, b string) int { return cmp.Compare(c.values[a][value], c.values[b][value]) })
}

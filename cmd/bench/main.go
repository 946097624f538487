package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
)

// A workload measures one goal, or a few that share their set-up.
type workload struct {
	name    string
	measure func(context.Context, *bench) ([]figure, error)
}

var workloads = []workload{
	{"tracker", tracker}, {"room", room}, {"reconnect", reconnect},
	{"steady", steady}, {"burst", burst}, {"idle", idle},
	{"unrelated", unrelated}, {"window", window}, {"writes", writes}, {"resume", resume},
	{"put", put}, {"get", get}, {"text", textJob}, {"large", large},
}

// A bench holds the settings of a run.
type bench struct {
	rounds   int
	shrink   int
	dir      string
	profiles string
}

// size returns a workload's count, shrunk but not below ten.
func (b *bench) size(full int) int { return max(10, full/b.shrink) }

func main() {
	if name := os.Getenv(childVariable); name != "" {
		exit(serveChild(name, os.Args[1], os.Stdin, os.Stdout))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	exit(err)
}

func exit(err error) {
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func run(ctx context.Context, args []string, out, log io.Writer) (err error) {
	b := new(bench)
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(log)
	flags.IntVar(&b.rounds, "rounds", 5, "how often to measure; the median counts")
	flags.IntVar(&b.shrink, "shrink", 1, "divide all sizes by this, for a quick check whose figures mean little")
	flags.StringVar(&b.dir, "dir", "", "where data goes for the time of the run; it should be on a real disk (default: the temporary folder)")
	flags.StringVar(&b.profiles, "profiles", "", "a folder for CPU and heap profiles of the servers")
	chart := flags.String("chart", "", "an SVG file to draw the goals in")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if b.rounds < 1 || b.shrink < 1 {
		return errors.New("-rounds and -shrink must be at least 1")
	}
	chosen, err := choose(flags.Args())
	if err != nil {
		return err
	}
	if b.profiles != "" {
		if err := os.MkdirAll(b.profiles, 0o777); err != nil {
			return err
		}
	}
	b.dir, err = os.MkdirTemp(b.dir, "winnow-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)

	fmt.Fprintf(out, "%s\n\n%s", machine(), tableHeader)
	var all []figure
	for _, w := range chosen {
		figures, err := w.measure(ctx, b)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		for _, f := range figures {
			fmt.Fprintln(out, f.row(w.name))
		}
		all = append(all, figures...)
	}
	if *chart == "" {
		return nil
	}
	return os.WriteFile(*chart, drawChart(all), 0o666)
}

func choose(names []string) (chosen []workload, err error) {
	var known []string
	for _, w := range workloads {
		known = append(known, w.name)
		if len(names) == 0 || slices.Contains(names, w.name) {
			chosen = append(chosen, w)
		}
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no workload %q; there are %s, and flags go before them", name, strings.Join(known, ", "))
		}
	}
	return chosen, nil
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// A phase is one timed part of the text workload.
type phase struct {
	name     string
	requests int
	next     func(int) request // nil for the load
	goal     baseline
}

// runPhase returns a phase's requests a second. The time includes starting and stopping
// the server, as it did when graphd was recorded.
func (c *catalog) runPhase(ctx context.Context, p *process, ph phase) (float64, error) {
	began := time.Now()
	if err := p.start(ctx); err != nil {
		return 0, err
	}
	_, err := p.observe("text-"+ph.name, func() error {
		if ph.next == nil {
			return c.load(ctx, p)
		}
		return p.pipeline(ctx, ph.requests, ph.next)
	})
	stopErr := p.stop()
	return perSecond(ph.requests, began), errors.Join(err, stopErr)
}

// textJob loads a catalog over the text protocol, and then reads it in four ways.
func textJob(ctx context.Context, b *bench) ([]figure, error) {
	c := newCatalog(b.size(50_000), b.size(5000))
	join, word, topTen := c.searches()
	phases := []phase{
		{"load", len(c.people) + c.films, nil, baseline{value: graphdLoad, minRatio: 3}},
		{"look-up", b.size(20_000), c.lookup, baseline{value: graphdLookup, minRatio: 3}},
		{"join", b.size(5000), join, baseline{value: graphdJoin, minRatio: 3}},
		{"word", b.size(5000), word, baseline{value: graphdWord, minRatio: 3}},
		{"top 10", b.size(200), topTen, baseline{value: graphdTopTen, minRatio: 100}},
	}
	m, err := b.medians(b.serverTrial(ctx, winnowName, func(p *process) (values []float64, err error) {
		// The load starts its own server, on a folder that does not exist yet.
		if err := p.stop(); err != nil {
			return nil, err
		}
		if err := os.RemoveAll(p.dir); err != nil {
			return nil, err
		}
		for _, phase := range phases {
			rate, err := c.runPhase(ctx, p, phase)
			if err != nil {
				return nil, err
			}
			values = append(values, rate)
		}
		size, err := folderBytes(p.dir)
		return append(values, size/float64(c.primitives())), err
	}))
	if err != nil {
		return nil, err
	}
	var figures []figure
	for i, phase := range phases {
		phase.goal.name = graphdName
		figures = append(figures, figure{"text protocol, " + phase.name + ", requests/s", m[0][i], []baseline{phase.goal}})
	}
	return append(figures, figure{"bytes on disk a primitive, of " + count(c.primitives()), m[0][len(phases)], []baseline{{name: graphdName, value: graphdPrimitiveBytes, maxRatio: 1}}}), nil
}

// restart returns how long a new process takes to answer its first look-up.
func (c *catalog) restart(ctx context.Context, p *process) (time.Duration, error) {
	if err := p.stop(); err != nil {
		return 0, err
	}
	began := time.Now()
	if err := p.start(ctx); err != nil {
		return 0, err
	}
	err := p.pipeline(ctx, 1, c.lookup)
	return time.Since(began), err
}

func folderBytes(dir string) (size float64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		size += float64(info.Size())
		return nil
	})
	return size, err
}

const megabyte = 1 << 20

// lookupTrial restarts the server and makes n random look-ups. Its values are the
// milliseconds to the first answer, the microseconds a look-up, and the peak memory in MiB.
func (c *catalog) lookupTrial(ctx context.Context, p *process, label string, n int) trial {
	lookups := timed(1, func() error { return p.pipeline(ctx, n, c.lookup) })
	return func() ([]float64, error) {
		ready, err := c.restart(ctx, p)
		if err != nil {
			return nil, err
		}
		took, err := p.profiled(label, lookups)()
		if err != nil {
			return nil, err
		}
		values := []float64{milliseconds(ready), took[0] / float64(n), p.Peak / megabyte}
		return values, p.stop()
	}
}

// large compares a repository that is far larger than its cache with one a tenth the size.
func large(ctx context.Context, b *bench) (figures []figure, err error) {
	const cacheMegabytes = 256
	catalogs := []*catalog{newCatalog(b.size(2_000_000), b.size(5000)), newCatalog(b.size(200_000), b.size(5000))}
	err = b.withTwoServers(ctx, winnowName, func(first, second *process) error {
		var trials []trial
		var loadPeaks, recoveries []float64
		for i, p := range []*process{first, second} {
			c := catalogs[i]
			label := fmt.Sprint("large-", c.primitives())
			if _, err := p.observe(label+"-load", func() error { return c.load(ctx, p) }); err != nil {
				return err
			}
			loadPeaks = append(loadPeaks, p.Peak/megabyte)
			p.kill()
			ready, err := c.restart(ctx, p)
			err = errors.Join(err, p.stop())
			if err != nil {
				return err
			}
			recoveries = append(recoveries, milliseconds(ready))
			trials = append(trials, c.lookupTrial(ctx, p, label, b.size(100_000)))
		}
		m, err := b.medians(trials...)
		if err != nil {
			return err
		}
		const tenth = "a tenth the size"
		size := count(primitivesInAFilm * catalogs[0].films)
		// The collector lets the heap grow to twice what it holds.
		setting := baseline{name: "the cache setting", value: cacheMegabytes, maxRatio: 2}
		figures = []figure{
			{"start to first answer, " + size + " primitives, ms", m[0][0], []baseline{{name: "a second", value: 1000, maxRatio: 1}}},
			{"the same after a kill at the end of the load, once, ms", recoveries[0], []baseline{{name: tenth, value: recoveries[1]}}},
			{"a random look-up in " + size + " primitives, µs", m[0][1], []baseline{{name: tenth, value: m[1][1], maxRatio: 2}}},
			{"peak resident memory in look-ups, MiB", m[0][2], []baseline{{name: tenth, value: m[1][2]}, setting}},
			{"peak resident memory in the load, MiB", loadPeaks[0], []baseline{{name: tenth, value: loadPeaks[1]}, setting}},
		}
		return nil
	})
	return figures, err
}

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

// textJob loads a catalog over the text protocol, and then reads it in four ways.
func textJob(ctx context.Context, b *bench) ([]figure, error) {
	c := newCatalog(b.size(50_000), b.size(5000))
	join, word, topTen := c.searches()
	phases := []struct {
		name     string
		requests int
		next     func(int) request
		goal     other
	}{
		{"load", len(c.people) + c.films, nil, other{value: graphdLoad, least: 3}},
		{"look-up", b.size(20_000), c.lookup, other{value: graphdLookup, least: 3}},
		{"join", b.size(5000), join, other{value: graphdJoin, least: 3}},
		{"word", b.size(5000), word, other{value: graphdWord, least: 3}},
		{"top 10", b.size(200), topTen, other{value: graphdTopTen, least: 100}},
	}
	m, err := b.medians(b.on(ctx, winnowName, func(p *process) (values []float64, err error) {
		if err := errors.Join(p.stop(), os.RemoveAll(p.dir)); err != nil {
			return nil, err
		}
		// A phase's time includes a start and a stop of the server, as it did for graphd.
		for _, phase := range phases {
			began := time.Now()
			err := p.start(ctx)
			if err == nil {
				_, err = p.during("text-"+phase.name, func() error {
					if phase.next == nil {
						return c.load(ctx, p)
					}
					return p.pipeline(ctx, phase.requests, phase.next)
				})
			}
			err = errors.Join(err, p.stop())
			if err != nil {
				return nil, err
			}
			values = append(values, perSecond(phase.requests, began))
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
		figures = append(figures, figure{"text protocol, " + phase.name + ", requests/s", m[0][i], []other{phase.goal}})
	}
	return append(figures, figure{"bytes on disk a primitive, of " + count(c.primitives()), m[0][len(phases)], []other{{name: graphdName, value: graphdPrimitiveBytes, most: 1}}}), nil
}

// restart returns how long a new process takes to answer its first look-up.
func (c *catalog) restart(ctx context.Context, p *process) (time.Duration, error) {
	err := p.stop()
	began := time.Now()
	if err == nil {
		err = p.start(ctx)
	}
	if err == nil {
		err = p.pipeline(ctx, 1, c.lookup)
	}
	return time.Since(began), err
}

func folderBytes(dir string) (size float64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += float64(info.Size())
		}
		return err
	})
	return size, err
}

// large holds a repository that is far beyond its cache against one a tenth the size.
func large(ctx context.Context, b *bench) (figures []figure, err error) {
	const megabyte, cacheMegabytes = 1 << 20, 256
	catalogs := []*catalog{newCatalog(b.size(2_000_000), b.size(5000)), newCatalog(b.size(200_000), b.size(5000))}
	err = b.withTwo(ctx, func(first, second *process) error {
		var trials []trial
		var loadPeaks, recoveries []float64
		for i, p := range []*process{first, second} {
			c := catalogs[i]
			label := fmt.Sprint("large-", c.primitives())
			if _, err := p.during(label+"-load", func() error { return c.load(ctx, p) }); err != nil {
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
			trials = append(trials, func() ([]float64, error) {
				ready, err := c.restart(ctx, p)
				if err != nil {
					return nil, err
				}
				lookups := b.size(100_000)
				took, err := p.profiled(label, timed(1, func() error { return p.pipeline(ctx, lookups, c.lookup) }))()
				if err != nil {
					return nil, err
				}
				return []float64{milliseconds(ready), took[0] / float64(lookups), p.Peak / megabyte}, p.stop()
			})
		}
		m, err := b.medians(trials...)
		if err != nil {
			return err
		}
		size, tenth := count(primitivesInAFilm*catalogs[0].films), "a tenth the size"
		// The collector lets the heap grow to twice what it holds.
		setting := other{name: "the cache setting", value: cacheMegabytes, most: 2}
		figures = []figure{
			{"start to first answer, " + size + " primitives, ms", m[0][0], []other{{name: "a second", value: 1000, most: 1}}},
			{"the same after a kill at the end of the load, once, ms", recoveries[0], []other{{name: tenth, value: recoveries[1]}}},
			{"a random look-up in " + size + " primitives, µs", m[0][1], []other{{name: tenth, value: m[1][1], most: 2}}},
			{"peak resident memory in look-ups, MiB", m[0][2], []other{{name: tenth, value: m[1][2]}, setting}},
			{"peak resident memory in the load, MiB", loadPeaks[0], []other{{name: tenth, value: loadPeaks[1]}, setting}},
		}
		return nil
	})
	return figures, err
}

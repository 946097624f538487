package main

import (
	"slices"
	"time"
)

// A trial measures something once, and may give several values.
type trial func() ([]float64, error)

// medians runs the trials in turn, so that drift in the machine's speed affects them all
// alike. Element [i][v] of the result is the median of value v of trial i.
func (b *bench) medians(trials ...trial) ([][]float64, error) {
	rounds := make([][][]float64, len(trials))
	for range b.rounds {
		for i, try := range trials {
			values, err := try()
			if err != nil {
				return nil, err
			}
			rounds[i] = append(rounds[i], values)
		}
	}
	medians := make([][]float64, len(trials))
	for i := range trials {
		for v := range rounds[i][0] {
			var samples []float64
			for _, values := range rounds[i] {
				samples = append(samples, values[v])
			}
			medians[i] = append(medians[i], quantile(samples, 0.5))
		}
	}
	return medians, nil
}

// quantile sorts samples in place, and returns the given quantile, such as 0.5 for the median.
func quantile(samples []float64, q float64) float64 {
	slices.Sort(samples)
	return samples[int(q*float64(len(samples)))]
}

// timed returns a trial that gives the mean microseconds of n steps.
func timed(n int, step func() error) trial {
	return func() ([]float64, error) {
		began := time.Now()
		for range n {
			if err := step(); err != nil {
				return nil, err
			}
		}
		return []float64{microseconds(time.Since(began)) / float64(n)}, nil
	}
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func perSecond(n int, began time.Time) float64 { return float64(n) / time.Since(began).Seconds() }

package repo

import "time"

// An Observer is called for each commit that has added primitives, once the commit is on
// disk. The latency counts from its submission. It runs on the writer's goroutine.
type Observer func(latency time.Duration, primitives int)

// Observe sets the repository's one observer.
func (r *Repo) Observe(o Observer) { r.observer.Store(&o) }

// observe passes a group's commits to the observer. The group began at clock.
func (r *Repo) observe(clock Clock, commits []*Commit, failure error) {
	observer := r.observer.Load()
	if observer == nil || failure != nil {
		return
	}
	now := time.Now()
	for _, c := range commits {
		if c.err == nil && c.clock > clock {
			(*observer)(now.Sub(c.submitted), int(c.clock-clock))
			clock = c.clock
		}
	}
}

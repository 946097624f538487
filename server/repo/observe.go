package repo

import "time"

// An Observer hears of a commit that has added primitives, once it is on disk, and
// how long after its submission that was. It runs on the writer's goroutine.
type Observer func(latency time.Duration, primitives int)

// Observe sets the repository's one observer.
func (r *Repo) Observe(o Observer) { r.observer.Store(&o) }

// observe tells of the commits of a group that began at a clock.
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

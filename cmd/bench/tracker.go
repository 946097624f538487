package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// tracker has signed-in users watch the newest open issues of their projects through the Go
// client, while writes move old issues to the top.
func tracker(ctx context.Context, b *bench) ([]figure, error) {
	users, narrow, wide := b.size(100), b.size(50), b.size(500)
	paced := func(ctx context.Context, t *team) ([]float64, error) { return t.measurePaced(ctx, b.size(200)) }
	flooded := func(ctx context.Context, t *team) ([]float64, error) { return t.measureBurst(ctx, b.size(5000)) }
	trialOf := func(name string, window int, phases ...func(context.Context, *team) ([]float64, error)) trial {
		return b.serverTrial(ctx, name, func(p *process) (values []float64, err error) {
			t := &team{server: p, window: window, backlog: backlog{nested: name == tunedTrackerName}}
			if err := t.backlog.load(p, 2*wide); err != nil {
				return nil, err
			}
			// The clients meet a server with empty caches.
			if err := p.restart(ctx); err != nil {
				return nil, err
			}
			ctx, cancel := context.WithTimeout(ctx, stepTimeout)
			defer cancel()
			if err := t.connect(ctx, users); err != nil {
				return nil, err
			}
			for _, measure := range phases {
				more, err := measure(ctx, t)
				if err != nil {
					return nil, err
				}
				values = append(values, more...)
			}
			return values, t.check(ctx)
		})
	}
	m, err := b.medians(trialOf(plainTrackerName, narrow, paced, flooded), trialOf(tunedTrackerName, narrow, flooded), trialOf(plainTrackerName, wide, paced))
	if err != nil {
		return nil, err
	}
	narrowCPU, plain, tuned, wideCPU := m[0][0], m[0][1:], m[1], m[2][0]
	tunedZero := baseline{name: tunedZeroName, value: tunedZeroWrites}
	return []figure{
		{fmt.Sprintf("server CPU a write, %s users, plain rules, 20 writes/s, µs", count(users)), narrowCPU, []baseline{{name: zeroName, value: zeroWriteCPU}, {name: tunedZeroName, value: tunedZeroWriteCPU}}},
		{fmt.Sprintf("server CPU for that write in a window of %d rows, µs", wide), wideCPU, []baseline{{name: "with " + count(narrow), value: narrowCPU, maxRatio: 1.5}}},
		{fmt.Sprintf("writes/s, %d in flight, plain rules", inFlight), plain[0], []baseline{{name: zeroName, value: zeroWrites}, tunedZero}},
		{"server CPU for one of those writes, µs", plain[1], []baseline{{name: "the clients", value: plain[2]}}},
		{fmt.Sprintf("writes/s, %d in flight, tuned rules", inFlight), tuned[0], []baseline{tunedZero}},
		{"server CPU for one of those writes, µs", tuned[1], []baseline{{name: "the clients", value: tuned[2]}}},
	}, nil
}

// A team is the clients of one tracker.
type team struct {
	server  *process
	window  int
	readers []*reader
	writers []*client.Client

	mu        sync.Mutex // guards the fields below while writes are under way
	backlog   backlog
	committed [projects]graph.Clock // of each project's latest write
}

// A reader is a user who watches a project.
type reader struct {
	account account
	project int
	watch   *client.Watcher[[]issue]
	clock   graph.Clock // of the latest change
}

func (t *team) newest(project int) []client.Option {
	return []client.Option{client.At("openIssues", projectKey(project)), client.Rows(query.Last(t.window))}
}

// connect starts the clients, and warms the server up. Under the tuned rules the backend
// writes, and under the plain rules members do.
func (t *team) connect(ctx context.Context, users int) error {
	for i := range users {
		r := &reader{account: account{id: userKey(i)}, project: i % projects}
		c, err := t.server.clientAs(ctx, r.account)
		if err != nil {
			return err
		}
		r.watch, err = client.Watch[[]issue](ctx, c, t.newest(r.project)...)
		if err != nil {
			return err
		}
		t.readers = append(t.readers, r)
	}
	for i := range inFlight {
		a := account{id: userKey(firstWriter + i)}
		if t.backlog.nested {
			a = backend
		}
		c, err := t.server.clientAs(ctx, a)
		if err != nil {
			return err
		}
		t.writers = append(t.writers, c)
	}
	const warmUpWrites = 100
	return t.follow(ctx, func() error { return t.writeBurst(ctx, warmUpWrites) })
}

// write moves the next issue to the top, and waits for the commit.
func (t *team) write(ctx context.Context, writer *client.Client) error {
	t.mu.Lock()
	project, change := t.backlog.touch()
	t.mu.Unlock()
	clock, err := writer.Write(ctx, change)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.committed[project] = max(t.committed[project], clock)
	return err
}

// writePaced starts twenty writes a second, whether or not the earlier ones have been answered.
func (t *team) writePaced(ctx context.Context, writes int) error {
	ticker := time.NewTicker(time.Second / 20)
	defer ticker.Stop()
	var started errgroup.Group
	for i := range writes {
		<-ticker.C
		started.Go(func() error { return t.write(ctx, t.writers[i%len(t.writers)]) })
	}
	return started.Wait()
}

// writeBurst has each writer make its share of the writes one after another, for at most ten seconds.
func (t *team) writeBurst(ctx context.Context, writes int) error {
	end := time.Now().Add(10 * time.Second)
	var writers errgroup.Group
	for first, writer := range t.writers {
		writers.Go(func() error {
			for i := first; i < writes && time.Now().Before(end); i += len(t.writers) {
				if err := t.write(ctx, writer); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return writers.Wait()
}

// follow runs write while the readers take their changes. It returns when each reader has
// the last write to its project.
func (t *team) follow(ctx context.Context, write func() error) error {
	writing, stop := context.WithCancel(ctx)
	var readers sync.WaitGroup
	for _, r := range t.readers {
		// An error that ends the watch is returned again below.
		readers.Go(func() { _ = r.advance(writing, ^graph.Clock(0)) })
	}
	err := write()
	stop()
	readers.Wait()
	if err != nil {
		return err
	}
	for _, r := range t.readers {
		if err := r.advance(ctx, t.committed[r.project]); err != nil {
			return err
		}
	}
	return nil
}

// advance takes changes until the result has reached a clock. It does not decode the result,
// which would make the clients the limit.
func (r *reader) advance(ctx context.Context, clock graph.Clock) error {
	for r.clock < clock {
		change, err := r.watch.NextChange(ctx)
		if err != nil {
			return err
		}
		r.clock = change.Clock
	}
	return nil
}

// measurePaced returns the server's CPU time for a write, in microseconds.
func (t *team) measurePaced(ctx context.Context, writes int) ([]float64, error) {
	before, err := t.server.observe(fmt.Sprint("paced-", t.window), func() error {
		return t.follow(ctx, func() error { return t.writePaced(ctx, writes) })
	})
	return []float64{microseconds(t.server.CPU-before.CPU) / float64(writes)}, err
}

// measureBurst returns the writes a second, and the CPU time for one in microseconds: first
// the server's, and then that of all clients together.
func (t *team) measureBurst(ctx context.Context, limit int) ([]float64, error) {
	var clientsBefore, clientsAfter report
	if err := clientsBefore.measure(); err != nil {
		return nil, err
	}
	earlier := t.backlog.touched
	var rate float64
	before, err := t.server.observe("burst", func() error {
		began := time.Now()
		err := t.follow(ctx, func() error { return t.writeBurst(ctx, limit) })
		rate = perSecond(t.backlog.touched-earlier, began)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = clientsAfter.measure()
	writes := float64(t.backlog.touched - earlier)
	return []float64{rate, microseconds(t.server.CPU-before.CPU) / writes, microseconds(clientsAfter.CPU-clientsBefore.CPU) / writes}, err
}

// check compares each reader's live result with the backlog and with a fresh read. It also
// checks that the rules hide another project from the reader.
func (t *team) check(ctx context.Context) error {
	// A watch gives its result only with a change that has not been taken yet.
	for range projects {
		if err := t.write(ctx, t.writers[0]); err != nil {
			return err
		}
	}
	for _, r := range t.readers {
		if err := t.checkReader(ctx, r); err != nil {
			return fmt.Errorf("user %s: %w", r.account.id, err)
		}
	}
	return nil
}

func (t *team) checkReader(ctx context.Context, r *reader) error {
	live, err := r.watch.Next(ctx)
	for err == nil && live.Clock < t.committed[r.project] {
		live, err = r.watch.Next(ctx)
	}
	if err != nil {
		return err
	}
	if err := t.backlog.checkNewest(live.Value, r.project, t.window); err != nil {
		return err
	}
	// The reader's own client would answer from its watch.
	c, err := t.server.clientAs(ctx, r.account)
	if err != nil {
		return err
	}
	fresh, err := client.Read[[]issue](ctx, c, t.newest(r.project)...)
	if err != nil {
		return err
	}
	if !slices.Equal(live.Value, fresh.Value) {
		return fmt.Errorf("the live result is %.300s, and a fresh read gives %.300s", fmt.Sprint(live.Value), fmt.Sprint(fresh.Value))
	}
	other, err := client.Read[[]issue](ctx, c, t.newest((r.project+1)%projects)...)
	if err == nil && len(other.Value) > 0 {
		return fmt.Errorf("%d issues of another project are visible", len(other.Value))
	}
	return err
}

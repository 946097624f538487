package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A scaling is a workload that times the same step on a small and on a large server.
type scaling struct {
	server       string
	label        string // for the names of profiles
	what         string // describes the step, with %s for the size
	noun         string // names the step in one word
	small, large int
	steps        int
	maxRatio     float64
	prepare      func(p *process, size int) (step func() error, _ error)
}

// scale runs s. Most of a step's time is spent waiting for the disk, so the server's CPU
// time is reported too.
func (b *bench) scale(ctx context.Context, s scaling) (figures []figure, err error) {
	sizes := []int{s.small, s.large}
	err = b.withTwoServers(ctx, s.server, func(first, second *process) error {
		var trials []trial
		for i, p := range []*process{first, second} {
			size := sizes[i]
			step, err := s.prepare(p, size)
			if err != nil {
				return err
			}
			trials = append(trials, func() (took []float64, err error) {
				before, err := p.observe(fmt.Sprint(s.label, "-", size), func() (err error) {
					took, err = timed(s.steps, step)()
					return err
				})
				return append(took, microseconds(p.CPU-before.CPU)/float64(s.steps)), err
			})
		}
		m, err := b.medians(trials...)
		if err != nil {
			return err
		}
		small, large := m[0], m[1]
		smallName := "with " + count(s.small)
		figures = []figure{
			{fmt.Sprintf(s.what, count(s.large)) + ", µs", large[0], []baseline{{name: smallName, value: small[0], maxRatio: s.maxRatio}}},
			{"server CPU for that " + s.noun + ", µs", large[1], []baseline{{name: smallName, value: small[1], maxRatio: s.maxRatio}}},
		}
		return nil
	})
	return figures, err
}

// unrelated times a write until its one watcher has it, while other watches cover the
// sibling keys.
func unrelated(ctx context.Context, b *bench) ([]figure, error) {
	users := b.size(100_000)
	return b.scale(ctx, scaling{
		server: winnowName, label: "unrelated", what: "a write among %s other subscriptions", noun: "write",
		small: b.size(100), large: users, steps: b.size(4000), maxRatio: 1.25,
		prepare: func(p *process, watches int) (func() error, error) { return prepareUnrelated(p, users, watches) },
	})
}

func prepareUnrelated(p *process, users, watches int) (step func() error, _ error) {
	counter := func(k string) query.Query { return query.Under("users", query.Under(k, query.Fields("n"))) }
	conn, err := p.dial()
	if err != nil {
		return nil, err
	}
	err = fill(conn, users, func(i int) (string, graph.Write) { return rowKey(i), graph.Set(graph.Int(0)).At("n") }, "users")
	if err != nil {
		return nil, err
	}
	const perConnection = 1000
	var lost atomic.Bool
	for first := 0; first < watches; first += perConnection {
		var requests []wire.Request
		for i := first; i < min(watches, first+perConnection); i++ {
			requests = append(requests, watch(1+i, counter(rowKey(i))))
		}
		if err := p.keepWatching(requests, &lost); err != nil {
			return nil, err
		}
	}
	user := rowKey(watches/2) + "x"
	w, err := startWatcher(conn, counter(user))
	if err != nil {
		return nil, err
	}
	n := 0
	return func() error {
		n++
		if lost.Load() {
			return errors.New("the other subscriptions have lost a connection")
		}
		got, err := w.write(graph.Increment(graph.Int(1)).At("users", user, "n"))
		return expect(got, fmt.Sprintf(`{"users":{%q:{"n":%d}}}`, user, n), err)
	}, nil
}

// keepWatching starts watches on a new connection, and keeps it open.
func (p *process) keepWatching(requests []wire.Request, lost *atomic.Bool) error {
	conn, err := p.dial()
	if err != nil {
		return err
	}
	frame, _, err := exchange(conn, requests...)
	if err != nil {
		return err
	}
	if len(frame.Parts) != len(requests) {
		return fmt.Errorf("%d of %d watches have started", len(frame.Parts), len(requests))
	}
	keepOpen(conn, lost)
	return nil
}

// keepOpen keeps reading a connection so that pings are answered. It sets lost when the
// connection ends.
func keepOpen(conn *websocket.Conn, lost *atomic.Bool) {
	go func() {
		discard(conn)
		lost.Store(true)
	}()
}

const authors = 1000

var (
	postFields    = []query.Query{query.Fields("title"), query.Under("author", query.Fields("name"))}
	firstTenPosts = query.Under("posts", query.First(10).Of(postFields...))
)

// firstTenFrom returns the result of firstTenPosts if the posts start at first.
func firstTenFrom(first int) string {
	var rows []string
	for i := first; i < first+10; i++ {
		rows = append(rows, fmt.Sprintf(`{"$key":%q,"author":{"name":"author %d"},"title":"post %d"}`, rowKey(i), i%authors, i))
	}
	return `{"posts":[` + strings.Join(rows, ",") + `]}`
}

func authorRow(i int) (string, graph.Write) {
	return rowKey(i), graph.Set(graph.String(fmt.Sprint("author ", i))).At("name")
}

func postRow(i int) (string, graph.Write) {
	return rowKey(i), graph.Merge(map[string]graph.Write{
		"title": graph.Set(graph.String(fmt.Sprint("post ", i))), "author": graph.Set(graph.Link("users", rowKey(i%authors))),
	})
}

// window times the write of a new first row, until a watcher has the row and its author.
func window(ctx context.Context, b *bench) ([]figure, error) {
	return b.scale(ctx, scaling{
		server: winnowName, label: "window", what: "a row entering a first-10 with a join, of %s", noun: "row",
		small: b.size(10_000), large: b.size(1_000_000), steps: b.size(4000), maxRatio: 1.5,
		prepare: prepareWindow,
	})
}

func prepareWindow(p *process, posts int) (step func() error, _ error) {
	first := 50_000_000 // Each step writes the post before this one.
	writer, err := p.dial()
	if err != nil {
		return nil, err
	}
	if err := fill(writer, authors, authorRow, "users"); err != nil {
		return nil, err
	}
	if err := fill(writer, posts, func(i int) (string, graph.Write) { return postRow(first + i) }, "posts"); err != nil {
		return nil, err
	}
	// The watcher connects in the first step. Filling the other server comes before that,
	// and takes longer than a server lets a client stay silent.
	var w *watcher
	return func() error {
		if w == nil {
			conn, err := p.dial()
			if err != nil {
				return err
			}
			w, err = startWatcher(conn, firstTenPosts)
			if err != nil {
				return err
			}
		}
		first--
		k, post := postRow(first)
		got, err := w.write(post.At("posts", k))
		return expect(got, firstTenFrom(first), err)
	}, nil
}

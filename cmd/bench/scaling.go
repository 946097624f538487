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
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// scale compares a step on a server of a large size with one on a small server. Most of its
// time is the disk's, so the server's CPU is shown too.
func (b *bench) scale(ctx context.Context, label, noun, what string, small, large int, most float64, prepare func(p *process, size int) (step func() error, _ error)) (figures []figure, err error) {
	steps := b.size(4000)
	err = b.withTwo(ctx, func(first, second *process) error {
		var trials []trial
		for i, p := range []*process{first, second} {
			size := []int{small, large}[i]
			step, err := prepare(p, size)
			if err != nil {
				return err
			}
			trials = append(trials, func() (took []float64, err error) {
				before, err := p.during(fmt.Sprint(label, "-", size), func() (err error) {
					took, err = timed(steps, step)()
					return err
				})
				return append(took, microseconds(p.CPU-before.CPU)/float64(steps)), err
			})
		}
		m, err := b.medians(trials...)
		if err == nil {
			figures = []figure{
				{fmt.Sprintf(what, count(large)) + ", µs", m[1][0], []other{{name: "with " + count(small), value: m[0][0], most: most}}},
				{"server CPU for that " + noun + ", µs", m[1][1], []other{{name: "with " + count(small), value: m[0][1], most: most}}},
			}
		}
		return err
	})
	return figures, err
}

// A follower is a connection with one watch, and its result.
type follower struct {
	conn   *websocket.Conn
	query  query.Query
	result cache.Result
}

func follow(conn *websocket.Conn, q query.Query) (*follower, error) {
	frame, _, err := exchange(conn, watch(1, q))
	if err != nil {
		return nil, err
	}
	return &follower{conn, q, cache.NewResult(q.Plain(), frame.Parts[0].Result.Graph)}, nil
}

// write returns the result, as JSON, after a write that changes it.
func (f *follower) write(w graph.Write) (string, error) {
	frame, _, err := exchange(f.conn, wire.Request{Op: wire.OpWrite, ID: 2, Write: w})
	for written := false; err == nil; frame, _, err = nextFrame(f.conn) {
		for _, part := range frame.Parts {
			written = written || part.Written != nil
			if part.Change != nil && err == nil {
				err = f.result.Apply(part.Change.Graph)
			}
		}
		if err != nil || written {
			break
		}
	}
	if err != nil {
		return "", err
	}
	return resultJSON(&f.result, f.query)
}

func resultJSON(result *cache.Result, q query.Query) (string, error) {
	answer, err := result.Answer()
	if err != nil {
		return "", err
	}
	text, err := answer.JSON(q)
	return string(text), err
}

// expect returns err, or else an error if a result is not the one that is wanted.
func expect(got, want string, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("the result is %.300s, and should be %.300s", got, want)
	}
	return err
}

// unrelated times a write, until its own watcher has it, among watches on its siblings.
func unrelated(ctx context.Context, b *bench) ([]figure, error) {
	small, large := b.size(100), b.size(100_000)
	counter := func(k string) query.Query { return query.Under("users", query.Under(k, query.Fields("n"))) }
	return b.scale(ctx, "unrelated", "write", "a write among %s other subscriptions", small, large, 1.25, func(p *process, size int) (func() error, error) {
		conn, err := p.dial()
		if err == nil {
			err = fill(conn, "users", large, func(i int) (string, graph.Write) { return rowKey(i), graph.Set(graph.Int(0)).At("n") })
		}
		const perConnection = 1000
		var lost atomic.Bool
		for first := 0; first < size && err == nil; first += perConnection {
			var requests []wire.Request
			for i := first; i < min(size, first+perConnection); i++ {
				requests = append(requests, watch(1+i, counter(rowKey(i))))
			}
			err = p.keepWatching(requests, &lost)
		}
		if err != nil {
			return nil, err
		}
		own, n := rowKey(size/2)+"x", 0
		f, err := follow(conn, counter(own))
		return func() error {
			n++
			if lost.Load() {
				return errors.New("the other subscriptions have lost a connection")
			}
			got, err := f.write(graph.Increment(graph.Int(1)).At("users", own, "n"))
			return expect(got, fmt.Sprintf(`{"users":{%q:{"n":%d}}}`, own, n), err)
		}, err
	})
}

// keepWatching starts watches on a connection of their own, which goes on answering pings.
func (p *process) keepWatching(requests []wire.Request, lost *atomic.Bool) error {
	conn, err := p.dial()
	if err != nil {
		return err
	}
	frame, _, err := exchange(conn, requests...)
	if err == nil && len(frame.Parts) != len(requests) {
		return fmt.Errorf("%d of %d watches have started", len(frame.Parts), len(requests))
	}
	go func() {
		discard(conn)
		lost.Store(true)
	}()
	return err
}

const authors = 1000

var (
	postFields    = []query.Query{query.Fields("title"), query.Under("author", query.Fields("name"))}
	firstTenPosts = query.Under("posts", query.First(10).Of(postFields...))
)

// firstTenFrom is the result of that query if the posts start at first.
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

// window times the write of a row that comes first, until its watcher has it with its author.
func window(ctx context.Context, b *bench) ([]figure, error) {
	small, large := b.size(10_000), b.size(1_000_000)
	return b.scale(ctx, "window", "row", "a row entering a first-10 with a join, of %s", small, large, 1.5, func(p *process, size int) (func() error, error) {
		first := 50_000_000
		conn, err := p.dial()
		if err == nil {
			err = fill(conn, "users", authors, authorRow)
		}
		if err == nil {
			err = fill(conn, "posts", size, func(i int) (string, graph.Write) { return postRow(first + i) })
		}
		if err != nil {
			return nil, err
		}
		// Not before the other server is filled, which takes longer than a client may be silent.
		var f *follower
		return func() (err error) {
			if f == nil {
				conn, err = p.dial()
				if err == nil {
					f, err = follow(conn, firstTenPosts)
				}
				if err != nil {
					return err
				}
			}
			first--
			k, w := postRow(first)
			got, err := f.write(w.At("posts", k))
			return expect(got, firstTenFrom(first), err)
		}, nil
	})
}

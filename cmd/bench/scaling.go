package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// scale compares the time of a step on a server of a large size with that on a small one.
func (b *bench) scale(ctx context.Context, label string, small, large int, prepare func(p *process, size int) (step func() error, _ error)) (smallTime, largeTime float64, err error) {
	err = b.withTwo(ctx, func(first, second *process) error {
		var trials []trial
		for i, p := range []*process{first, second} {
			size := []int{small, large}[i]
			step, err := prepare(p, size)
			if err != nil {
				return err
			}
			// Enough steps for the garbage collector to have its share.
			trials = append(trials, p.profiled(fmt.Sprint(label, "-", size), timed(b.size(8000), step)))
		}
		m, err := b.medians(trials...)
		if err == nil {
			smallTime, largeTime = m[0][0], m[1][0]
		}
		return err
	})
	return smallTime, largeTime, err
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
			if written = written || part.Written != nil; part.Change != nil && err == nil {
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
	few, many, err := b.scale(ctx, "unrelated", small, large, func(p *process, size int) (func() error, error) {
		conn, err := p.dial()
		if err == nil {
			err = fill(conn, "users", size, func(i int) (string, graph.Write) { return rowKey(i), graph.Set(graph.Int(0)).At("n") })
		}
		const perConnection = 1000
		for first := 0; first < size && err == nil; first += perConnection {
			var requests []wire.Request
			for i := first; i < min(size, first+perConnection); i++ {
				requests = append(requests, watch(1+i, counter(rowKey(i))))
			}
			err = p.keepWatching(requests)
		}
		if err != nil {
			return nil, err
		}
		own, n := rowKey(size/2)+"x", 0
		f, err := follow(conn, counter(own))
		return func() error {
			n++
			got, err := f.write(graph.Increment(graph.Int(1)).At("users", own, "n"))
			return expect(got, fmt.Sprintf(`{"users":{%q:{"n":%d}}}`, own, n), err)
		}, err
	})
	return []figure{{fmt.Sprintf("a write among %s other subscriptions, µs", count(large)), many, []other{{name: "among " + count(small), value: few, most: 1.25}}}}, err
}

// keepWatching starts watches on a connection of their own, which goes on answering pings.
func (p *process) keepWatching(requests []wire.Request) error {
	conn, err := p.dial()
	if err != nil {
		return err
	}
	frame, _, err := exchange(conn, requests...)
	if err == nil && len(frame.Parts) != len(requests) {
		return fmt.Errorf("%d of %d watches have started", len(frame.Parts), len(requests))
	}
	go discard(conn)
	return err
}

const authors = 1000

var firstTenPosts = query.Under("posts", query.First(10).Of(query.Fields("title"), query.Under("author", query.Fields("name"))))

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
	few, many, err := b.scale(ctx, "window", small, large, func(p *process, size int) (func() error, error) {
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
				if conn, err = p.dial(); err == nil {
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
	return []figure{{fmt.Sprintf("a row entering a first-10 with a join, of %s, µs", count(large)), many, []other{{name: "of " + count(small), value: few, most: 1.5}}}}, err
}

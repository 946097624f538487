package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// resume counts the bytes that a client is sent when it comes back after ten changes.
func resume(ctx context.Context, b *bench) (figures []figure, err error) {
	err = b.withServer(ctx, winnowName, func(p *process) error {
		f, err := measureResume(p, b.size(10_000))
		figures = []figure{f}
		return err
	})
	return figures, err
}

var allPosts = query.Under("posts", query.All().Of(query.Fields("title", "author")))

func measureResume(p *process, rows int) (figure, error) {
	writer, err := p.dial()
	if err != nil {
		return figure{}, err
	}
	if err := fill(writer, rows, postRow, "posts"); err != nil {
		return figure{}, err
	}
	before, _, err := watchAllPosts(p, "")
	if err != nil {
		return figure{}, err
	}
	for i := range 10 {
		change := graph.Set(graph.String(fmt.Sprint("a new title, number ", i))).At("posts", rowKey(i*rows/10), "title")
		if _, _, err := exchange(writer, wire.Request{Op: wire.OpWrite, ID: 1, Write: change}); err != nil {
			return figure{}, err
		}
	}
	resumed, resumedBytes, err := watchAllPosts(p, before.Token)
	if err != nil {
		return figure{}, err
	}
	fresh, freshBytes, err := watchAllPosts(p, "")
	if err != nil {
		return figure{}, err
	}
	if err := checkResumed(before.Parts[0], resumed.Parts[0], fresh.Parts[0]); err != nil {
		return figure{}, err
	}
	return figure{
		what:      fmt.Sprintf("bytes to resume after 10 changes to %s rows", count(rows)),
		winnow:    float64(resumedBytes),
		baselines: []baseline{{name: "a fresh read", value: float64(freshBytes), maxRatio: 0.01}},
	}, nil
}

// watchAllPosts starts a watch on a new connection, and returns the first frame and its size.
func watchAllPosts(p *process, token wire.ResumeToken) (*wire.Frame, int, error) {
	conn, err := p.dial()
	if err != nil {
		return nil, 0, err
	}
	defer conn.Close()
	request := watch(1, allPosts)
	request.Resume = token
	return exchange(conn, request)
}

// checkResumed checks that the earlier result, with the resumed watch's change applied,
// equals the fresh result.
func checkResumed(before, resumed, fresh wire.Part) error {
	if resumed.Change == nil {
		return errors.New("the watch has not resumed")
	}
	held := cache.NewResult(allPosts.Plain(), before.Result.Graph)
	if err := held.Apply(resumed.Change.Graph); err != nil {
		return err
	}
	want, err := fresh.Result.Graph.JSON(allPosts)
	if err != nil {
		return err
	}
	got, err := resultJSON(&held, allPosts)
	return expect(got, string(want), err)
}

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
	rows, q := b.size(10_000), query.Under("posts", query.All().Of(query.Fields("title", "author")))
	err = b.with(ctx, winnowName, func(p *process) error {
		start := func(token wire.ResumeToken) (*wire.Frame, int, error) {
			conn, err := p.dial()
			if err != nil {
				return nil, 0, err
			}
			defer conn.Close()
			request := watch(1, q)
			request.Resume = token
			return exchange(conn, request)
		}
		writer, err := p.dial()
		if err == nil {
			err = fill(writer, "posts", rows, postRow)
		}
		if err != nil {
			return err
		}
		before, _, err := start("")
		for i := 0; i < 10 && err == nil; i++ {
			change := graph.Set(graph.String(fmt.Sprint("a new title, number ", i))).At("posts", rowKey(i*rows/10), "title")
			_, _, err = exchange(writer, wire.Request{Op: wire.OpWrite, ID: 1, Write: change})
		}
		if err != nil {
			return err
		}
		resumed, resumedBytes, resumedErr := start(before.Token)
		fresh, freshBytes, freshErr := start("")
		if err := errors.Join(resumedErr, freshErr); err != nil {
			return err
		}
		if resumed.Parts[0].Change == nil {
			return errors.New("the watch has not resumed")
		}
		figures = []figure{{fmt.Sprintf("bytes to resume after 10 changes to %s rows", count(rows)), float64(resumedBytes), []other{{name: "a fresh read", value: float64(freshBytes), most: 0.01}}}}
		held := cache.NewResult(q.Plain(), before.Parts[0].Result.Graph)
		err = held.Apply(resumed.Parts[0].Change.Graph)
		got, gotErr := resultJSON(&held, q)
		want, wantErr := fresh.Parts[0].Result.Graph.JSON(q)
		return expect(got, string(want), errors.Join(err, gotErr, wantErr))
	})
	return figures, err
}

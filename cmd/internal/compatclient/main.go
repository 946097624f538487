package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

type event map[string]any

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: compatclient ADDRESS FILE TOKEN QUERY")
	}
	address, file, token := os.Args[1], os.Args[2], os.Args[3]
	q, err := query.ParseJSON([]byte(os.Args[4]))
	check(err)

	ctx := context.Background()
	c, err := client.Dial(ctx, address,
		client.WithFile(file),
		client.WithToken(func(context.Context) (string, error) { return token, nil }),
		client.OnRefusal(func(_ graph.Write, err error) { report(event{"refusal": wire.ErrorOf(err).Code}) }))
	check(err)
	go reportResults(ctx, c, q)
	go reportStates(ctx, c)
	queueInput(c)
	check(c.Close())
}

func reportResults(ctx context.Context, c *client.Client, q query.Query) {
	w, err := client.Watch[json.RawMessage](ctx, c, client.Query(q))
	if errors.Is(err, client.ErrClosed) {
		return
	}
	check(err)
	for u, err := range w.Updates(ctx) {
		check(err)
		report(event{
			"result": event{"data": u.Value, "clock": u.Clock, "stale": u.Status.Stale, "pending": u.Status.Pending},
			"change": u.Change.Graph.String(),
			"reset":  u.Change.Reset,
		})
	}
}

func reportStates(ctx context.Context, c *client.Client) {
	for state := range c.States(ctx) {
		report(event{"unanswered": state.Pending})
	}
}

func queueInput(c *client.Client) {
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		write, err := graph.ParseWrite(lines.Bytes())
		check(err)
		_, err = c.Queue(write)
		check(err)
		report(event{"queued": true})
	}
	check(lines.Err())
}

func report(e event) {
	line, err := json.Marshal(e)
	check(err)
	fmt.Printf("%s\n", line)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

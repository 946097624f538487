// Command subscriber prints the first ten posts whenever that list changes.
//
// It expects a tree like this one:
//
//	postsByTime/<time>  a link to posts/<id>
//	posts/<id>          title, and author: a link to users/<id>
//	users/<id>          name
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
)

// A post is both the query and its result. Links are followed on the way.
type post struct {
	Title  string
	Author struct{ Name string }
}

func main() {
	address := flag.String("server", "127.0.0.1:7420", "the server's HTTP address")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := follow(ctx, *address); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}

func follow(ctx context.Context, address string) error {
	c, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()

	posts, err := client.Watch[[]post](ctx, c, client.At("postsByTime"), client.Rows(query.First(10)))
	if err != nil {
		return err
	}
	// If the server goes away, the client reconnects and the loop carries on.
	for update, err := range posts.Updates(ctx) {
		if err != nil {
			return err
		}
		if update.Change.Graph.Empty() {
			continue // Only update.Status has changed.
		}
		var list strings.Builder
		for _, p := range update.Value {
			fmt.Fprintf(&list, "%s by %s\n", p.Title, p.Author.Name)
		}
		fmt.Println(list.String())
	}
	return nil
}

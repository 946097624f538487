// Command batchjob loads a few posts over the text protocol, for the subscriber
// example to show. Running it again leaves the same tree.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph/key"
)

var users = []struct{ id, name string }{
	{"austen", "Jane Austen"},
	{"melville", "Herman Melville"},
	{"shelley", "Mary Shelley"},
}

var posts = []struct{ id, date, title, author string }{
	{"1", "1851-10-18", `Moby-Dick; or, "The Whale"`, "melville"},
	{"2", "1813-01-28", "Pride and Prejudice", "austen"},
	{"3", "1818-01-01", "Frankenstein", "shelley"},
	{"4", "1815-12-23", "Emma", "austen"},
}

func main() {
	address := flag.String("server", "127.0.0.1:8100", "the server's text address")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := load(ctx, *address); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("loaded %d users and %d posts\n", len(users), len(posts))
}

func load(ctx context.Context, address string) error {
	c, err := text.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()

	// Send does not wait, so the writes share their round trips and disk syncs.
	var calls []*text.Call
	for _, u := range users {
		calls = append(calls, c.Send(ctx, `write (path=("users" ? "name") value=?)`, u.id, u.name))
	}
	for _, p := range posts {
		// Writes take effect in order, so a subscriber never sees a row before its post.
		// The id in the row's key keeps posts of the same day apart.
		post := key.Path{"posts", p.id}
		writePost := c.Send(ctx, `write (path=? (<-left name="title" value=?) (<-left name="author" link=("users" ?)))`, post, p.title, p.author)
		writeRow := c.Send(ctx, `write (path=("postsByTime" ?) link=?)`, p.date+"-"+p.id, post)
		calls = append(calls, writePost, writeRow)
	}
	for _, call := range calls {
		if _, err := call.Wait(); err != nil {
			return err
		}
	}
	return nil
}

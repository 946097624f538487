package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/internal/exampleserver"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

func Example() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()

	c, err := client.Dial(ctx, address)
	check(err)
	defer c.Close()

	_, err = c.Write(ctx, map[string]any{
		"users": map[string]any{"1": map[string]any{"name": "Orwell"}},
		"posts": map[string]any{"1": map[string]any{"title": "1984", "author": key.Path{"users", "1"}}},
	})
	check(err)

	type Post struct {
		ID     string `winnow:"$key"`
		Title  string
		Author struct{ Name string } // read through the link
	}
	posts, err := client.Read[[]Post](ctx, c, client.At("posts"), client.Rows(query.First(10)))
	check(err)
	fmt.Println(posts.Value)
	// Output: [{1 1984 {Orwell}}]
}

func ExampleWatch() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()
	c, err := client.Dial(ctx, address)
	check(err)
	defer c.Close()

	w, err := client.Watch[int](ctx, c, client.At("visits"))
	check(err)
	defer w.Close()
	for update, err := range w.Updates(ctx) {
		check(err)
		fmt.Println(update.Value)
		if update.Value == 2 {
			break
		}
		_, err = c.Write(ctx, graph.Increment(graph.Int(1)), "visits")
		check(err)
	}
	// Output:
	// 0
	// 1
	// 2
}

func ExampleClient_Write_compareAndSet() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()
	c, err := client.Dial(ctx, address)
	check(err)
	defer c.Close()

	seat, err := client.Read[string](ctx, c, client.At("seats", "12A"))
	check(err)
	for _, name := range []string{"Ada", "Grace"} {
		_, err := c.Write(ctx, graph.Set(graph.String(name)).If(seat.Clock), "seats", "12A")
		fmt.Println(name, "is too late:", errors.Is(err, wire.Conflict))
	}
	// Output:
	// Ada is too late: false
	// Grace is too late: true
}

func ExampleModify() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()
	c, err := client.Dial(ctx, address)
	check(err)
	defer c.Close()

	for _, tag := range []string{"novel", "dystopia"} {
		_, err := client.Modify(ctx, c, func(tags []string) (any, error) {
			return append(tags, tag), nil
		}, "posts", "1", "tags")
		check(err)
	}
	tags, err := client.Read[[]string](ctx, c, client.At("posts", "1", "tags"))
	check(err)
	fmt.Println(tags.Value)
	// Output: [novel dystopia]
}

func ExampleWithFile() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()
	folder, err := os.MkdirTemp("", "winnow")
	check(err)
	defer os.RemoveAll(folder)
	file := filepath.Join(folder, "cache")
	noNetwork := client.WithDialer(func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("no network")
	})

	c, err := client.Dial(ctx, address, client.WithFile(file), noNetwork)
	check(err)
	_, err = c.Queue(graph.Increment(graph.Int(1)), "visits")
	check(err)
	check(c.Close())

	c, err = client.Dial(ctx, address, client.WithFile(file)) // the next run
	check(err)
	defer c.Close()
	check(c.Flush(ctx))
	visits, err := client.Read[int](ctx, c, client.At("visits"))
	check(err)
	fmt.Println(visits.Value, visits.Status)
	// Output: 1 current
}

func ExampleOnRefusal() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()

	c, err := client.Dial(ctx, address, client.OnRefusal(func(_ graph.Write, err error) {
		fmt.Println("rolled back:", err)
	}))
	check(err)
	defer c.Close()

	_, err = c.Queue("1984", "title")
	check(err)
	_, err = c.Queue(graph.Increment(graph.Int(1)), "title")
	check(err)
	check(c.Flush(ctx))
	// Output: rolled back: invalid write at /title: the string "1984" is not a number, and cannot be incremented
}

func ExampleClient_States() {
	ctx := context.Background()
	address, stop := exampleServer()
	defer stop()
	c, err := client.Dial(ctx, address)
	check(err)
	defer c.Close()
	_, err = c.Queue("hello", "greeting")
	check(err)

	for state := range c.States(ctx) {
		if state.Connected && state.Pending == 0 {
			fmt.Println("all saved")
			break
		}
	}
	// Output: all saved
}

// exampleServer starts a server with an empty tree.
func exampleServer() (address string, stop func()) {
	s, err := exampleserver.Start()
	check(err)
	return s.HTTPAddress, func() { check(s.Stop()) }
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

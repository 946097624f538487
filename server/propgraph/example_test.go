package propgraph_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
)

func Example() {
	ctx := context.Background()
	folder, err := os.MkdirTemp("", "winnow")
	check(err)
	defer os.RemoveAll(folder)
	s, err := server.Open(server.Config{Data: folder})
	check(err)
	defer s.Close()

	g := s.Graph()
	check(g.StoreNode(ctx, "main", propgraph.Node{Kind: "Author", Key: "austen"}))
	check(g.StoreNode(ctx, "main", propgraph.Node{Kind: "Book", Key: "emma", Attrs: propgraph.Attrs{"year": 1815}}))
	check(g.StoreEdge(ctx, "main", propgraph.Edge{
		Kind: "Wrote", Key: "1",
		End1: propgraph.End{Kind: "Author", Key: "austen", Role: "author", Cascading: true},
		End2: propgraph.End{Kind: "Book", Key: "emma", Role: "work"},
	}))
	steps, err := g.View(ctx).Traverse("main", "Author", "austen", ":Wrote::")
	check(err)
	fmt.Println(steps[0].Node.Key, steps[0].Node.Attrs["year"])
	// Output: emma 1815
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

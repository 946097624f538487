// Command friends keeps a property graph in an embedded server, while a client watches
// one person's friends with an ordinary query.
package main

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
)

const friendship = "friend:Knows:friend:Person"

// A friend is both the query and its result.
type friend struct {
	Key  string `winnow:"$key"`
	Node struct{ Name string }
	Edge struct{ Since int }
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "winnow")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	s, err := server.Open(server.Config{Data: folder})
	if err != nil {
		return err
	}
	defer s.Close()
	web := httptest.NewServer(s)
	defer web.Close()

	g := s.Graph()
	if err := populate(ctx, g); err != nil {
		return err
	}
	lees, err := g.View(ctx).NodeIndex("main", "Person").Phrase("name", "lee")
	if err != nil {
		return err
	}
	fmt.Println("called Lee:", lees)

	c, err := client.Dial(ctx, web.URL)
	if err != nil {
		return err
	}
	defer c.Close()
	friends, err := client.Watch[[]friend](ctx, c, client.At("propgraphNeighbours", "main", "Person", "ann", friendship), client.Rows(query.First(10)))
	if err != nil {
		return err
	}
	show := func() error {
		update, err := friends.Next(ctx)
		fmt.Print("Ann knows:")
		for _, f := range update.Value {
			fmt.Printf(" %s (%d)", f.Node.Name, f.Edge.Since)
		}
		fmt.Println()
		return err
	}
	if err := show(); err != nil {
		return err
	}
	if err := g.StoreEdge(ctx, "main", knows("cy", "ann", 2024)); err != nil {
		return err
	}
	if err := show(); err != nil {
		return err
	}
	if _, err := g.RemoveNode(ctx, "main", "Person", "bob"); err != nil {
		return err
	}
	return show()
}

// populate stores three people and one friendship in one commit.
func populate(ctx context.Context, g *propgraph.Graph) error {
	tx := g.Begin()
	for _, node := range []propgraph.Node{person("ann", "Ann Lee"), person("bob", "Bob Lee"), person("cy", "Cy Young")} {
		if err := tx.StoreNode("main", node); err != nil {
			return err
		}
	}
	if err := tx.StoreEdge("main", knows("ann", "bob", 1999)); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

func person(key, name string) propgraph.Node {
	return propgraph.Node{Kind: "Person", Key: key, Attrs: propgraph.Attrs{"name": name}}
}

func knows(one, other string, since int) propgraph.Edge {
	return propgraph.Edge{
		Kind: "Knows", Key: one + "-" + other, Attrs: propgraph.Attrs{"since": since},
		End1: propgraph.End{Kind: "Person", Key: one, Role: "friend"},
		End2: propgraph.End{Kind: "Person", Key: other, Role: "friend"},
	}
}

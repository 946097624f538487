// Command vertex writes through a server's vertex.js API, and prints what a live
// query on the same data shows after each request.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
)

// Each request changes what the query shows. The last undoes the others.
var requests = []string{
	`[{"do": "mk", "path": ["example", "staff", "1"], "meta": {"name": "Ann", "city": "Oslo"}},
	  {"do": "mk", "path": ["example", "customers", "1"], "meta": {"name": "Bob", "city": "Rome"}}]`,
	`[{"do": "link", "dest": ["example", "customers"], "slot": "2", "source": ["example", "staff", "1"]}]`,
	`[{"do": "mwrite", "path": ["example", "staff", "1"], "slot": "city", "value": "Bern"}]`,
	`[{"do": "rm", "path": [], "slot": "example"}]`,
}

type customer struct{ Meta struct{ Name, City string } }

func main() {
	address := flag.String("server", "127.0.0.1:7420", "the server's HTTP address")
	flag.Parse()
	if err := run(*address); err != nil {
		log.Fatal(err)
	}
}

func run(address string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	c, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()

	slots := client.At("vertex", "nodes", "root", "slots", "example", "slots", "customers", "slots")
	customers, err := client.Watch[[]customer](ctx, c, slots, client.Rows(query.First(10)))
	if err != nil {
		return err
	}
	for update, err := range customers.Updates(ctx) {
		if err != nil {
			return err
		}
		if update.Change.Graph.Empty() {
			continue // Only update.Status has changed.
		}
		fmt.Print("customers:")
		for _, row := range update.Value {
			fmt.Printf(" %s (%s)", row.Meta.Name, row.Meta.City)
		}
		fmt.Println()
		if len(requests) == 0 {
			break
		}
		if err := send(address, requests[0]); err != nil {
			return err
		}
		requests = requests[1:]
	}
	return nil
}

func send(address, request string) error {
	response, err := http.Post("http://"+address+"/vertex", "application/json-request", strings.NewReader(request))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", response.Status, reply)
	}
	return nil
}

package server_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
)

// A program can serve Winnow beside its own routes, and write without a network.
func Example() {
	ctx := context.Background()
	folder, err := os.MkdirTemp("", "winnow")
	check(err)
	defer os.RemoveAll(folder)

	s, err := server.Open(server.Config{Data: folder})
	check(err)
	defer s.Close()
	mux := http.NewServeMux()
	mux.Handle("/winnow/", http.StripPrefix("/winnow", s))

	_, err = s.Write(ctx, map[string]string{"greeting": "hello"})
	check(err)

	web := httptest.NewServer(mux)
	defer web.Close()
	c, err := client.Dial(ctx, web.URL+"/winnow")
	check(err)
	defer c.Close()
	greeting, err := client.Read[string](ctx, c, client.At("greeting"))
	check(err)
	fmt.Println(greeting.Value)
	// Output: hello
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

package vertex_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/vertex"
)

// increment adds one to the meta slot "count" of the node at a path.
func increment(c *vertex.Call) (any, error) {
	var args struct{ Path []string }
	if err := c.Decode(&args); err != nil {
		return nil, err
	}
	var meta struct {
		Count int `json:"count,string"`
	}
	if err := c.Do("mlsread", vertex.Args{"path": args.Path}, &meta); err != nil {
		return nil, err
	}
	meta.Count++
	return meta.Count, c.Do("mk", vertex.Args{"path": args.Path, "meta": meta}, nil)
}

func Example() {
	data, err := os.MkdirTemp("", "winnow")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(data)
	s, err := server.Open(server.Config{Data: data, VertexActions: map[string]vertex.Action{"increment": increment}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	web := httptest.NewServer(s)
	defer web.Close()

	response, err := http.Post(web.URL+"/vertex", "application/json-request", strings.NewReader(`[
		{"do": "mk", "path": ["pages", "home"]},
		{"do": "increment", "path": ["pages", "home"]},
		{"do": "increment", "path": ["pages", "home"]},
		{"do": "ls", "path": ["pages"]}
	]`))
	if err != nil {
		log.Fatal(err)
	}
	defer response.Body.Close()
	if _, err := io.Copy(os.Stdout, response.Body); err != nil {
		log.Fatal(err)
	}
	// Output: [null,1,2,["home"]]
}

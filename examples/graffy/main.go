// Command graffy sends the messages that a Graffy client would, and prints them with
// the server's replies. It watches the latest post that matches a filter, and then adds
// such a post. At the end it reads the same data with Winnow's own client.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/graffy"
)

// The keys that start with \u0000 are the filter {"tag": "x"}, MAX, MIN and the number 1.
const (
	watch = `["w","watch",[["tagged",64,[["\u00000kKoNLR-0MV",96,true,[["\u0000zk",69,"\u0000",1,[["title",8,1]]]]]]]],{}]`
	write = `["a","write",[["posts",66,%[1]d,[["emma",64,[["title",8,"Emma"]]]]],` +
		`["tagged",66,%[1]d,[["\u00000kKoNLR-0MV",96,true,[["\u00000Azk",16,["posts","emma"]]]]]]],{}]`
	read = `["r","read",[["posts",64,[["emma",8,1]]]],{}]`
)

func main() {
	address := flag.String("server", "127.0.0.1:7420", "the server's HTTP address")
	flag.Parse()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := exchangeMessages(ctx, *address); err != nil {
		log.Fatal(err)
	}
	if err := readBack(ctx, *address); err != nil {
		log.Fatal(err)
	}
}

func exchangeMessages(ctx context.Context, address string) error {
	conn, response, err := websocket.DefaultDialer.DialContext(ctx, "ws://"+address+"/graffy", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	defer conn.Close()
	// The read is there to wait for the watch: its answer comes after the change that the write causes.
	for _, request := range []string{watch, fmt.Sprintf(write, time.Now().UnixMilli()), read} {
		fmt.Println(">", request)
		if err := conn.WriteMessage(websocket.TextMessage, []byte(request)); err != nil {
			return err
		}
		id, _, _ := strings.Cut(request, ",")
		for answered := false; !answered; {
			_, reply, err := conn.ReadMessage()
			if err != nil {
				return err
			}
			fmt.Println("<", string(reply))
			answered = strings.HasPrefix(string(reply), id)
		}
	}
	return nil
}

func readBack(ctx context.Context, address string) error {
	filter, err := graffy.Key(map[string]string{"tag": "x"})
	if err != nil {
		return err
	}
	c, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()
	posts, err := client.Read[[]struct{ Title string }](ctx, c, client.At("tagged", filter), client.Rows(query.Last(1)))
	for _, post := range posts.Value {
		fmt.Println("Winnow's client reads", post.Title)
	}
	return err
}

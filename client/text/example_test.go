package text_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/client/internal/exampleserver"
	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph/key"
)

func Example() {
	address, stop := startServer()
	defer stop()
	ctx := context.Background()

	c, err := text.Dial(ctx, address)
	check(err)
	defer c.Close()

	_, err = c.Do(ctx, `write (name="isbn" value=? unique=(name value))`, "0-452-28423-6")
	check(err)
	_, err = c.Do(ctx, `write (name="isbn" value=? unique=(name value))`, "0-452-28423-6")
	fmt.Println("a duplicate:", errors.Is(err, text.Exists))

	reply, err := c.Do(ctx, `read (name="isbn" result=(guid value))`)
	check(err)
	var guid text.GUID
	var isbn string
	check(reply.Data.Scan(&guid, &isbn))
	fmt.Println(guid, isbn)
	// Output:
	// a duplicate: true
	// 00000012400034568000000000000000 0-452-28423-6
}

func ExampleConn_Rows() {
	address, stop := startServer()
	defer stop()
	ctx := context.Background()
	c, err := text.Dial(ctx, address)
	check(err)
	defer c.Close()

	var calls []*text.Call
	for _, year := range []int{1949, 1925, 1945} {
		calls = append(calls, c.Send(ctx, `write (name="year" value=?)`, year))
	}
	for _, call := range calls {
		_, err := call.Wait()
		check(err)
	}

	for row, err := range c.Rows(ctx, `read (name="year" sort=value pagesize=2 result=((value)))`) {
		check(err)
		var year int
		check(row.Scan(&year))
		fmt.Println(year)
	}
	// Output:
	// 1925
	// 1945
	// 1949
}

func ExampleFormat() {
	request, err := text.Format(`write (path=? value=?)`, key.Path{"posts", "1", "title"}, `") live=false`)
	check(err)
	fmt.Println(request)
	// Output: write (path=("posts" "1" "title") value="\") live=false")
}

// startServer starts an empty server that gives out the same GUIDs on every run.
func startServer() (address string, stop func()) {
	s, err := exampleserver.Start("-predictable")
	check(err)
	return s.TextAddress, func() { check(s.Stop()) }
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

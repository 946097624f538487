// Command serve runs a server on a temporary folder, for package exampleserver. It
// prints its HTTP and text addresses on one line. It stops at the end of its input,
// so it cannot outlive the test that started it.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"os"

	"github.com/winnow-sync/winnow/server"
)

func main() {
	predictable := flag.Bool("predictable", false, "give out the same GUIDs on every run")
	flag.Parse()
	if err := serve(*predictable); err != nil {
		log.Fatal(err)
	}
}

func serve(predictable bool) error {
	folder, err := os.MkdirTemp("", "winnow")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	web, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	text, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	s, err := server.Open(server.Config{Data: folder, Predictable: predictable, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		_, _ = io.Copy(io.Discard, os.Stdin)
	}()
	fmt.Println(web.Addr(), text.Addr())
	return s.Serve(ctx, web, text)
}

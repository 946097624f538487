package main

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
)

type feedRow struct {
	Key    string `winnow:"$key"`
	Title  string
	Author struct{ Name string }
}

func feedLines(rows []feedRow) (lines []string) {
	for _, r := range rows {
		lines = append(lines, r.Key+" "+r.Title+" "+r.Author.Name)
	}
	return lines
}

// A tap records what a client receives. Locking its gate keeps the client from connecting.
type tap struct {
	gate     sync.Mutex
	mu       sync.Mutex
	received []byte
}

type tappedConn struct {
	net.Conn
	tap *tap
}

func (p *tap) dial(ctx context.Context, network, address string) (net.Conn, error) {
	p.gate.Lock()
	defer p.gate.Unlock()
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return tappedConn{conn, p}, nil
}

func (c tappedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.tap.mu.Lock()
	defer c.tap.mu.Unlock()
	c.tap.received = append(c.tap.received, b[:n]...)
	return n, err
}

// expectReceived checks that, of the given words, exactly the wanted ones have arrived since the
// last call.
func (p *tap) expectReceived(t *testing.T, words []string, want ...string) {
	t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	got := slices.DeleteFunc(slices.Clone(words), func(w string) bool { return !strings.Contains(string(p.received), w) })
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("the client received %q, want %q", got, want)
	}
	p.received = nil
}

// runBatchJob sends requests over TCP, and fails the test unless all succeed.
func (d *daemon) runBatchJob(requests ...string) {
	d.t.Helper()
	conn, err := net.Dial("tcp", d.text)
	must(d.t, err)
	defer conn.Close()
	_, err = fmt.Fprintln(conn, strings.Join(requests, "\n"))
	must(d.t, err)
	replies := bufio.NewReader(conn)
	for _, request := range requests {
		if reply, err := replies.ReadString('\n'); !strings.HasPrefix(reply, "ok") {
			d.t.Fatalf("%s: %q, %v", request, reply, err)
		}
	}
}

func TestAWatchFollowsABatchJobThroughACrash(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), hangTimeout)
	defer cancel()
	d := serve(t)
	words := []string{"Austen", "Blair", "Orwell", "Woolf"}
	publish := func(at int, author string) {
		words = append(words, fmt.Sprint("title-", at))
		d.runBatchJob(fmt.Sprintf(`write (path=("posts" "%d") (<-left name="title" value="title-%[1]d") (<-left name="author" link=("users" %q)))`, at, author),
			fmt.Sprintf(`write (path=("postsByTime" "t%d") link=("posts" "%[1]d"))`, at))
	}
	d.runBatchJob(`write (path=("users")
		(<-left name="a" (<-left name="name" value="Austen"))
		(<-left name="b" (<-left name="name" value="Blair"))
		(<-left name="w" (<-left name="name" value="Woolf")))`)
	for at := 10; at <= 32; at += 2 {
		publish(at, []string{"a", "b"}[at/2%2])
	}

	var network tap
	c, err := client.Dial(ctx, d.web, client.WithDialer(network.dial))
	must(t, err)
	defer c.Close()
	w, err := client.Watch[[]feedRow](ctx, c, client.At("postsByTime"), client.Rows(query.First(10)))
	must(t, err)
	expectRows := func(want ...string) {
		t.Helper()
		other, err := client.Dial(ctx, d.web)
		must(t, err)
		defer other.Close()
		fresh, err := client.Read[[]feedRow](ctx, other, client.At("postsByTime"), client.Rows(query.First(10)))
		must(t, err)
		// Each step ends with a write that changes the result, so the watch will reach this clock.
		var update client.Update[[]feedRow]
		for update.Clock < fresh.Clock {
			update, err = w.Next(ctx)
			must(t, err)
			if update.Change.Reset {
				t.Error("the client was reset")
			}
		}
		if got := feedLines(update.Value); !slices.Equal(got, want) || !slices.Equal(update.Value, fresh.Value) {
			t.Fatalf("\nwatched %q\n  fresh %q\n   want %q", got, feedLines(fresh.Value), want)
		}
	}
	expectRows("t10 title-10 Blair", "t12 title-12 Austen", "t14 title-14 Blair", "t16 title-16 Austen", "t18 title-18 Blair",
		"t20 title-20 Austen", "t22 title-22 Blair", "t24 title-24 Austen", "t26 title-26 Blair", "t28 title-28 Austen")
	network.expectReceived(t, words, "Austen", "Blair", "title-10", "title-12", "title-14", "title-16", "title-18",
		"title-20", "title-22", "title-24", "title-26", "title-28")

	publish(13, "w")
	expectRows("t10 title-10 Blair", "t12 title-12 Austen", "t13 title-13 Woolf", "t14 title-14 Blair", "t16 title-16 Austen",
		"t18 title-18 Blair", "t20 title-20 Austen", "t22 title-22 Blair", "t24 title-24 Austen", "t26 title-26 Blair")
	network.expectReceived(t, words, "title-13", "Woolf")

	d.runBatchJob(`write (path=("users" "b" "name") value="Orwell")`)
	expectRows("t10 title-10 Orwell", "t12 title-12 Austen", "t13 title-13 Woolf", "t14 title-14 Orwell", "t16 title-16 Austen",
		"t18 title-18 Orwell", "t20 title-20 Austen", "t22 title-22 Orwell", "t24 title-24 Austen", "t26 title-26 Orwell")
	network.expectReceived(t, words, "Orwell")

	d.runBatchJob(`write (path=("postsByTime" "t12") live=false)`)
	expectRows("t10 title-10 Orwell", "t13 title-13 Woolf", "t14 title-14 Orwell", "t16 title-16 Austen", "t18 title-18 Orwell",
		"t20 title-20 Austen", "t22 title-22 Orwell", "t24 title-24 Austen", "t26 title-26 Orwell", "t28 title-28 Austen")
	// A row that moves into the window may bring its author, known or not.
	network.expectReceived(t, slices.DeleteFunc(slices.Clone(words), func(w string) bool { return w == "Austen" }), "title-28")

	// The client stays away until all is written, so that it has to catch up.
	func() {
		network.gate.Lock()
		defer network.gate.Unlock()
		d.kill()
		d.restart()
		publish(15, "a")
		publish(40, "a")
		words = append(words, "draft", "Stephen")
		d.runBatchJob(`write (path=("users" "w" "name") value="draft")`, `write (path=("users" "w" "name") value="Stephen")`)
	}()
	expectRows("t10 title-10 Orwell", "t13 title-13 Stephen", "t14 title-14 Orwell", "t15 title-15 Austen", "t16 title-16 Austen",
		"t18 title-18 Orwell", "t20 title-20 Austen", "t22 title-22 Orwell", "t24 title-24 Austen", "t26 title-26 Orwell")
	network.expectReceived(t, words, "title-15", "Stephen")
}

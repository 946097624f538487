package graffy_test

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
)

func TestAWriteReachesAWatchingGoClient(t *testing.T) {
	s, p := library(t)
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	c, err := client.Dial(ctx, s.web.URL)
	check(t, err)
	defer c.Close()
	type book struct{ By struct{ Name string } }
	w, err := client.Watch[book](ctx, c, client.At("books", "b1"))
	check(t, err)
	sees := func(name string) {
		t.Helper()
		update, err := w.Next(ctx)
		check(t, err)
		equal(t, update.Value.By.Name, name)
	}
	sees("Jane")
	p.write(in("people", in("jane", set("name", "J. A."))))
	sees("J. A.")
	s.post("write", text(in("people", in("jane", set("name", "A Lady")))))
	sees("A Lady")
}

func TestWhatEachNodeWrites(t *testing.T) {
	s := open(t, server.Config{})
	p := s.dial("")
	a, c := bytesOf("a"), bytesOf("c")
	for _, step := range []struct {
		change item
		want   string
	}{
		{in("x", set("a", nil), set("b", map[string]int{"k": 1}), set("c", 1.5), in("d", set("e", 1)), link("l", "y")),
			`{"a":{"$value":null},"b":{"$value":{"k":1}},"c":1.5,"d":{"e":1},"l":{"$link":["y"]}}`},
		{in("x", gap(after(a), c, 0), in("l", set("m", true))), `{"a":{"$value":null},"d":{"e":1},"l":{"m":true}}`},
		{in("x", gap(least, before(bytesOf("d")), 0), in("d", set("f", 2)), gap(after(bytesOf("d")), greatest, 0)), `{"d":{"e":1,"f":2}}`},
		{in("x", gap(least, before(a), 0), set("a", "$&"), gap(after(a), greatest, 0)), `{"a":"$&"}`},
		{in("x", in("gone", remove("k")), in("a", remove("k"))), `{}`},
		{remove("x"), `null`},
	} {
		equal(t, s.post("write", text(step.change))[:3], "200")
		equal(t, s.native("read", `{"x": 1}`), `{"x":`+step.want+`}`)
	}

	// A plain array clears the other numbers, those that the bound before a key misses too.
	p.write(in("list", set(0, "a"), set(1, "b"), set(1.99, "c"), set(2, "d"), set(3, "e"), set("name", "kept")))
	p.write(in("list", set(0, "x"), gap(after(bytesOf(0)), before(bytesOf(2)), 0), set(2, "y"), gap(after(bytesOf(2)), bytesOf(math.MaxFloat64), 0)))
	equal(t, p.read(ask("list")), `{list:{#0480:"x" #04c0:"y" name:"kept"}}`)
	p.write(gap(least, bytesOf("m"), 0))
	equal(t, p.read(first(0)), `{[]}`)
}

func TestTheServerAssignsVersions(t *testing.T) {
	s := open(t, server.Config{})
	p := s.dial("")
	tomorrow := float64(time.Now().Add(24 * time.Hour).UnixMilli())
	previous := tomorrow
	for i, stamp := range []float64{tomorrow, 20, 10, 10, 0} {
		change := set("a", i)
		change.version = stamp
		written := p.do(newID(), "write", []item{change})[0]
		want := ask("a")
		want.version = written.version
		read := p.do(newID(), "read", []item{want})[0]
		equal(t, written.value+read.value, fmt.Sprintf("%d%[1]d", i))
		if written.version <= previous || read.version <= written.version || read.version >= 1<<53 {
			t.Fatalf("the versions are %.0f, %.0f and %.0f", previous, written.version, read.version)
		}
		previous = read.version
	}
	equal(t, p.exchange(`["w","write",[["a",66,5,[["b",10,6,1],["c",1,"c"],["d",48,["e"],true]]]],{}]`), `["w",null,[["a",66,V,[["b",8,1],["c",1,"c"],["d",48,["e"],true]]]]]`)
	mentions(t, p.exchange(`["r","read",[["a",10,9e15,1]],{}]`), "in the future")
}

func TestARepeatedWriteHasOneEffect(t *testing.T) {
	config := server.Config{Data: t.TempDir()}
	s := open(t, config)
	p := s.dial("")
	const message = `["%s","write",[["a",10,%d,%q]],{}]`
	p.sendMessage(message, "one", 100, "first")
	answer := p.receive()
	latest := p.do("two", "write", []item{set("a", "second")})[0].version
	repeat := func() {
		t.Helper()
		p.sendMessage(message, "one", 100, "first")
		equal(t, p.receive(), answer)
		equal(t, p.read(ask("a")), `{a:"second"}`)
	}
	repeat()
	p = s.dial("")
	repeat()
	s.stop()
	p = open(t, config).dial("")
	repeat()
	if version := p.do("r", "read", []item{ask("a")})[0].version; version <= latest {
		t.Errorf("after a restart %.0f follows %.0f", version, latest)
	}

	// Other clients that happen on the id lose nothing.
	p.exchange(message, "one", 100, "third")
	equal(t, p.read(ask("a")), `{a:"third"}`)
	p.exchange(message, "one", 101, "first")
	equal(t, p.read(ask("a")), `{a:"first"}`)
}

func TestAReadSeesTheWritesSentBeforeIt(t *testing.T) {
	p := open(t, server.Config{}).dial("")
	for i := range 300 {
		p.sendMessage(`["w%d","write",[["n",8,%[1]d]],{}]`, i)
	}
	equal(t, p.read(ask("n")), "{n:299}")
}

func TestARangeAtTheRootLeavesIndexesToTheirSources(t *testing.T) {
	s := open(t, server.Config{})
	s.native("write", `{"a": {"x": 1}, "propgraph": {"main": {"nodes": {"User": {"ann": {"name": "Ann"}}}}}, "z": 1}`)
	p := s.dial("")
	p.write(gap(least, before(bytesOf("a")), 0), in("a", set("y", 2)), gap(after(bytesOf("a")), greatest, 0))
	equal(t, p.read(ask("a"), ask("propgraph"), ask("propgraphNodeWords"), ask("z")), `{a:{x:1 y:2} propgraph:null propgraphNodeWords:{} z:null}`)
}

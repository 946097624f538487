package graffy_test

import (
	"fmt"
	"testing"

	"github.com/winnow-sync/winnow/server"
)

func TestAValueGoesAloneAndANewRowWithAllItNeeds(t *testing.T) {
	s, p := library(t)
	query := text(in("shelf", first(1, ask("title"))))
	watcher, next := s.dial(""), s.events("", query)
	watcher.exchange(`["w","watch",%s,{}]`, query)
	next()
	sends := func(change item, frame string) {
		t.Helper()
		p.write(change)
		equal(t, withoutVersions(watcher.receive()), `["w",null,`+frame+`]`)
		equal(t, next(), "data: "+frame)
	}
	p.write(in("books", in("b1", set("year", 1815)), in("b2", set("title", "100%"))))
	sends(in("books", in("b1", set("title", "Persuasion"))), `[["books",66,V,[["b1",64,[["title",8,"Persuasion"]]]]]]`)
	// The row was sent before, but the client has dropped it since.
	for range 2 {
		sends(in("shelf", remove(1)), `[["books",66,V,[["b2",64,[["title",8,"100%"]]]]],["shelf",66,V,[["~",1,"~0Azz"],["~0B-",16,["books","b2"]]]]]`)
		sends(in("shelf", link(1, "books", "b1")), `[["books",66,V,[["b1",64,[["title",8,"Persuasion"]]]]],["shelf",66,V,[["~",1,"~0Azjzk"],["~0Azk",16,["books","b1"]]]]]`)
	}
	watcher.sendMessage(`["w","unwatch"]`)
	watcher.sendMessage(`["unknown","unwatch"]`)
	watcher.read()
	p.write(remove("shelf"))
	equal(t, watcher.exchange(`["r","read",[],{}]`), `["r",null,[]]`)
}

func TestALinkMovesBackAndForth(t *testing.T) {
	_, p := library(t)
	best := p.watch(in("best", ask("title")))
	for range 2 {
		for book, title := range map[string]string{"b1": "Emma", "b2": "Ulysses"} {
			p.write(link("best", "books", book))
			equal(t, best(), fmt.Sprintf("{best:{title:%q}}", title))
		}
	}
}

func TestAKeyThatTheBoundBeforeItsNeighbourMisses(t *testing.T) {
	p := open(t, server.Config{}).dial("")
	p.write(in("n", set(4352, "b")))
	forwards, backwards := p.watch(in("n", first(3))), p.watch(in("n", last(3)))
	equal(t, p.read(in("n", ask(4351))), "{n:{#04c0b0ff00000000007f:null}}")
	for range 2 {
		p.write(in("n", set(4351, "a")))
		const both = `{n:{[#04c0b0ff00000000007f:"a" #04c0b1:"b"]}}`
		equal(t, forwards()+backwards()+p.read(in("n", first(3)))+p.read(in("n", last(3))), both+both+both+both)
		p.write(in("n", remove(4351)))
		const one = `{n:{[#04c0b1:"b"]}}`
		equal(t, forwards()+backwards(), one+one)
	}
}

func TestAnEmptyRowIsNotOneRangeOverAllKeys(t *testing.T) {
	s := open(t, server.Config{})
	s.native("write", `{"c": {"a": {}}}`)
	equal(t, s.post("read", text(in("c", rows(bytesOf("a"), greatest, 1)))), `200 [["c",66,V,[["a",64,[["~",1,"~0Ew"],["",1,"~zk"]]]]]]`)
}

func TestCursorsComeAndGoBesideOtherRows(t *testing.T) {
	p := open(t, server.Config{}).dial("")
	cursors, bounded := in("c", flagged(in(raw(least), set(1, "cursor"))), set("k", "row")), in("c", rows(bytesOf(0), greatest, 5))
	p.write(cursors)
	all, later := p.watch(in("c", first(5))), p.watch(bounded)
	equal(t, all()+later(), `{c:{[#04bff0:"cursor"]}}{c:{[#04bff0:"cursor"]}}`)
	p.write(in("c", remove(raw(least))))
	equal(t, all()+later(), `{c:{[k:"row"]}}{c:{[k:"row"]}}`)

	// The client would take no notice of them, so the watch ends rather than go stale.
	p.exchange(`["w","watch",%s,{}]`, text(bounded))
	p.sendMessage(`["x","write",%s,{}]`, text(cursors))
	var heard string
	for range 4 {
		heard += p.receive()
	}
	mentions(t, heard, `["w","conflict: a collection now has both cursors and other rows`)
}

func TestAWatchThatIsSentAgainStartsAgain(t *testing.T) {
	s := open(t, server.Config{Limits: server.Limits{Watches: 1}})
	p := s.dial("")
	for range 3 {
		equal(t, p.exchange(`["w","watch",[["a",8,1]],{}]`), `["w",null,[["a",3,"a",V]]]`)
	}
	mentions(t, p.exchange(`["x","watch",[["a",8,1]],{}]`), `["x","too_many: `)
	s.native("write", `{"a": 1}`)
	equal(t, withoutVersions(p.receive()), `["w",null,[["a",10,V,1]]]`)
	equal(t, p.exchange(`["r","read",[],{}]`), `["r",null,[]]`)
}

func BenchmarkAWriteUnderAWatch(b *testing.B) {
	for _, size := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(size, " rows"), func(b *testing.B) {
			p := open(b, server.Config{}).dial("")
			var all []item
			for i := range size {
				all = append(all, in(i, set("n", 0)))
			}
			p.write(in("c", all...))
			p.exchange(`["w","watch",%s,{}]`, text(in("c", first(10, ask("n")))))
			for i := 1; b.Loop(); i++ {
				p.exchange(`["%d","write",%s,{}]`, i, text(in("c", in(5, set("n", i)))))
				p.receive()
			}
		})
	}
}

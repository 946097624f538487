package graffy_test

import (
	"fmt"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/server/tree"
)

func library(t *testing.T) (*testServer, *peer) {
	s := open(t, server.Config{})
	p := s.dial("")
	p.write(
		in("books", in("b1", link("by", "people", "jane"), set("title", "Emma")), in("b2", set("title", "Ulysses")), in("b3", set("title", "Beloved"))),
		in("people", in("jane", set("name", "Jane"))),
		in("shelf", link(1, "books", "b1"), link(2, "books", "b2"), link(3, "books", "b3")),
	)
	return s, p
}

func TestAnswersArePackedAsGraffyPacksThem(t *testing.T) {
	s, p := library(t)
	for name, c := range map[string][2]string{
		"an absent row and a link": {
			text(in("books", in("b0", ask("title")), in("b1", in("by", ask("name")), ask("year")))),
			`[["books",66,V,[["b0",64,[["title",1,"title"]]],["b1",64,[["by",16,["people","jane"]],["year",1,"year"]]]]],["people",66,V,[["jane",64,[["name",8,"Jane"]]]]]]`,
		},
		"the first two": {
			text(in("shelf", first(2, ask("title")))),
			`[["books",66,V,[["b1",64,[["title",8,"Emma"]]],["b2",64,[["title",8,"Ulysses"]]]]],["shelf",66,V,[["~",1,"~0Azjzk"],["~0Azk",16,["books","b1"]],["~0Azk--",1,"~0Azz"],["~0B-",16,["books","b2"]]]]]`,
		},
		"backwards": {
			text(in("shelf", last(1, ask("title")))),
			`[["books",66,V,[["b3",64,[["title",8,"Beloved"]]]]],["shelf",66,V,[["~0B-7",16,["books","b3"]],["~0B-7--",1,"~zk"]]]]`,
		},
		"an absent key":     {text(ask("x")), `[["x",3,"x",V]]`},
		"an absent window":  {text(in("x", first(2))), `[["x",66,V,[["~",1,"~zk"]]]]`},
		"a field of a leaf": {text(in("books", in("b2", in("title", ask("x"))))), `[["books",66,V,[["b2",64,[["title",64,[["x",1,"x"]]]]]]]]`},
		"nothing":           {`[]`, `[]`},
	} {
		t.Log(name)
		equal(t, p.exchange(`["r","read",%s,{}]`, c[0]), `["r",null,`+c[1]+`]`)
		equal(t, s.post("read", c[0]), "200 "+c[1])
		equal(t, s.events("", c[0])(), "data: "+c[1])
	}
}

func TestQueriesThatAClientHasCombined(t *testing.T) {
	s, p := library(t)
	title := ask("title")
	equal(t, p.read(in("books", first(2, title), in("b0", title), in("b3", title), last(2, in("by", ask("name"))))),
		`{books:{[b1:{title:"Emma"} b2:{title:"Ulysses"}] b0:{title:null} b3:{title:"Beloved"} [b2:{by:{name:null}} b3:{by:{name:null}}]}}`)
	equal(t, p.read(in("people", in("jane", set("x", 3)), ask("jane"))), `{people:{jane:{x:null} jane:{name:"Jane"}}}`)
	equal(t, p.read(in("books", rows(bytesOf("b2"), bytesOf("b2"), 0, title))), `{books:{[b2:{title:"Ulysses"}]}}`)
	unlimited := s.post("read", text(in("shelf", first(0))))
	mentions(t, unlimited, "Beloved")
	for _, limit := range []string{"null", "9007199254740991", "1e999"} {
		equal(t, s.post("read", `[["shelf",64,[["\u0000",13,"\u0000zk",`+limit+`,1]]]]`), unlimited)
	}
}

func TestLinksAreFollowed(t *testing.T) {
	_, p := library(t)
	p.write(link("a", "b"), link("b", "a"), link("best", "shelf", 1, "by"), link("lost", "books", "b9"), link("name", "best", "name"), link("self", "self", "x"))
	equal(t, p.read(ask("best"), in("lost", ask("title")), ask("name")), `{best:{name:"Jane"} lost:{title:null} name:"Jane"}`)
	equal(t, p.read(in("books", ask("b1"))), `{books:{b1:{by:->["\x05people" "\x05jane"] title:"Emma"}}}`)
	for _, op := range []string{"read", "watch"} {
		mentions(t, p.refused(op, ask("a")), "link_cycle")
		mentions(t, p.refused(op, in("self", ask("x"))), "link_cycle")
	}
	p.write(in("people", in("jane", link("wrote", "books", "b1"))))
	equal(t, p.read(in("best", in("wrote", in("by", in("wrote", ask("title")))))), `{best:{wrote:{by:{wrote:{title:"Emma"}}}}}`)
}

func TestFiltersAndCursors(t *testing.T) {
	s, p := library(t)
	old, classic, byMail := map[string]any{"age": "old"}, map[string]any{"tag": "x"}, map[string]any{"mail": "j"}
	p.write(in("books",
		flagged(in(raw(least), link(7, "books", "b3"), link(8, "books", "b1"))),
		flagged(link(old, "books", classic)), in(byMail, set("title", "no filter")), flagged(in(classic, link(1, "books", "b2"), link(2, "books", "b1"))),
	))
	title := ask("title")
	equal(t, s.post("read", text(in("books", flagged(in(classic, first(1, title)))))),
		`200 [["books",66,V,[["b2",64,[["title",8,"Ulysses"]]],["~0kKoNLR-0MV",96,true,[["~",1,"~0Azjzk"],["~0Azk",16,["books","b2"]]]]]]]`)
	equal(t, s.post("read", text(in("books", first(1, title)))),
		`200 [["books",66,V,[["~",96,true,[["~",1,"~0B-Qzk"],["~0B-R",16,["books","b3"]]]],["b3",64,[["title",8,"Beloved"]]]]]]`)
	equal(t, p.read(in("books", flagged(in(raw(least), in(8, title))))), `{books:{#:{#04c020:{title:"Emma"}}}}`)
	mentions(t, p.read(in("books", flagged(in(old, last(1, title))))), `{[#04c0:{title:"Emma"}]}`)
	mentions(t, p.read(in("books", flagged(in(map[string]any{"tag": "y"}, first(1, title))))), `:{[]}`)

	var prefixes []string
	for _, n := range p.do("r", "read", []item{ask("books")})[0].children {
		if n.prefix {
			prefixes = append(prefixes, n.key)
		}
	}
	equal(t, fmt.Sprintf("%q", prefixes), fmt.Sprintf("%q", []string{least, bytesOf(old), bytesOf(classic)}))

	filter, err := graffy.Key(classic)
	check(t, err)
	mentions(t, s.native("read", `{"books": {`+asJSON(filter)+`: [{"first": 1}, {"title": 1}]}}`), "Ulysses")
	mentions(t, s.native("read", `{"books": {`+asJSON(graffy.Cursors)+`: [{"first": 1}, {"title": 1}]}}`), "Beloved")
}

func TestPagingMissesNoKeyOfAnyType(t *testing.T) {
	p := open(t, server.Config{}).dial("")
	keys := []any{nil, false, true, -2097152, -2097153, -1, -0.1, 0, 1, 4351, 4352, 1e300, "", "\x01", "\x01n", "a", "a%25", "\ufeffa", "\U0010FFFF", []any{}, []any{1, "a"}, map[string]any{"a": 1}}
	for i, k := range keys {
		p.write(in("c", set(k, i)))
	}
	from := least
	for i, k := range keys {
		row := fmt.Sprintf("%s:%d", label(bytesOf(k)), i)
		equal(t, p.read(in("c", rows(from, greatest, 1))), "{c:{["+row+"]}}")
		equal(t, p.read(in("c", rows(bytesOf(k), least, 1))), "{c:{["+row+"]}}")
		equal(t, p.read(in("c", ask(k))), "{c:{"+row+"}}")
		from = after(bytesOf(k))
	}
	equal(t, p.read(in("c", rows(from, greatest, 1))), "{c:{[]}}")
}

func TestWhatOthersWriteIsRead(t *testing.T) {
	s := open(t, server.Config{Application: &server.Application{Indexes: []tree.Index{{Path: "byRank", Source: "rows", By: []string{"rank"}}}}})
	p := s.dial("")
	best := p.watch(in("byRank", first(1, ask("rank"))))
	s.native("write", `{"rows": {"a": {"rank": 2.5}, "b": {"rank": -7}}, "v": {"b": {"$bytes": "AP8="}, "e": {}, "j": [1, {"k": "\n"}], "n": {"$value": null}}}`)
	for best() == "{byRank:{[]}}" { // while the index is being filled
		continue
	}
	mentions(t, best(), ":{rank:-7}]")
	cursor := p.do("r", "read", []item{in("byRank", first(1, ask("rank")))})[0].children[1].key
	mentions(t, p.read(in("byRank", rows(after(cursor), greatest, 1, ask("rank")))), ":{rank:2.5}]")
	equal(t, p.read(ask("v")), `{v:{b:{"$bytes":"AP8="} e:{} j:[1,{"k":"\n"}] n:null}}`)
	mentions(t, p.refused("write", in("byRank", set("x", 1))), "it is an index")

	s.native("write", `{"v": {"\u0001\u0001?": 1}}`)
	mentions(t, p.refused("read", ask("v")), "starts like one of Graffy's typed keys")
	mentions(t, p.refused("watch", ask("v")), "starts like one of Graffy's typed keys")
}

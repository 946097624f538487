package access_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func library(t *testing.T) *world {
	w := newWorld(t, `{"books":{
		"1":{"title":"The Oak by the River","body":"Straße in ＴＯＫＹＯ","shelf":"x"},
		"2":{"title":"River oak","body":"Cafe\u0301 ΟΔΟΣ","shelf":"x"},
		"3":{"title":"Oaken rivets, oak","body":"river 東京都に行く","shelf":"y"},
		"4":{"title":7},
		"5":{"title":"İzmir Donau\u00addampfer サーバーAPI","body":["red fox",8,"den"]}}}`, "read books true")
	w.declare(
		tree.Index{Path: "find", Source: "books", Words: []string{"title", "body"}},
		tree.Index{Path: "onShelf/{shelf}", Source: "books", Words: []string{"title"}})
	return w
}

func keyList(keys string) string {
	rows := strings.Fields(keys)
	for i, k := range rows {
		rows[i] = fmt.Sprintf(`{"$key":%q}`, k)
	}
	return "[" + strings.Join(rows, ",") + "]"
}

func TestSearchFindsWordsPrefixesAndPhrases(t *testing.T) {
	w := library(t)
	for text, want := range map[string]string{
		"OAK": "1 2 3", "oak the": "1", "oa": "", "oake*": "3", "riv* oake*": "3", "oak rivet*": "3", "oak elm": "", "": "", "*": "", "7": "",
		`"river oak"`: "2", `"oak river"`: "", `"by the riv*"`: "1", `“river oak`: "2",
		"STRASSE": "1", "tokyo": "1", "café": "2", "cafe": "", "οδος": "2", "京都": "3", "都京": "",
		"izmir": "5", "donaudampfer": "5", "api": "5", "サーバー": "5", `"red fox" den`: "5", `"fox den"`: "",
	} {
		quoted, err := json.Marshal(text)
		w.must(err)
		for _, user := range []string{"root", "ann"} {
			w.reads(user, `{"find":[{"search":`+string(quoted)+`},{}]}`, `{"find":`+keyList(want)+`}`)
		}
	}
}

func TestASearchIsAWindow(t *testing.T) {
	w := library(t)
	for options, want := range map[string]string{`"first":2`: "1 2", `"last":2`: "2 3", `"first":1,"after":"1"`: "2", `"last":1,"before":"3"`: "2", `"since":"2","until":"3"`: "2 3"} {
		for _, text := range []string{"oak river", "riv*"} {
			w.reads("ann", `{"find":[{"search":"`+text+`",`+options+`},{}]}`, `{"find":`+keyList(want)+`}`)
		}
	}
	w.reads("ann", `{"onShelf":{"x":[{"search":"oak"},{}],"z":[{"search":"oak"},{}]}}`, `{"onShelf":{"x":`+keyList("1 2")+`,"z":[]}}`)
	w.reads("ann", `{"hits":{"$alias":["onShelf","y"],"$query":[{"search":"oak"},{"shelf":1}]}}`, `{"hits":[{"$key":"3","shelf":"y"}]}`)
	for _, q := range []query.Query{w.query(`{"onShelf":[{"search":"oak"},{}]}`), w.query(`{"$$search":1}`)} {
		_, err := live.Read(t.Context(), w.viewer("ann"), w.Latest(), q.Plain())
		w.equal(wire.ErrorOf(err).Code, wire.BadQuery)
	}
}

func TestSearchingWhatIsNoWordIndexIsRefusedUnlessItIsHidden(t *testing.T) {
	w := newWorld(t, `{"books":{"1":{"n":1}},"secret":{"1":{"n":1}}}`, "read books true")
	w.declare(tree.Index{Path: "byN", Source: "books", By: []string{"n"}})
	for user, names := range map[string]string{"root": "books byN secret", "ann": "books byN"} {
		for name := range strings.FieldsSeq(names) {
			_, err := live.Read(t.Context(), w.viewer(user), w.Latest(), w.query(`{"`+name+`":[{"search":"oak"},{}]}`).Plain())
			w.equal(wire.ErrorOf(err).Code, wire.BadQuery)
			w.equal(strings.Contains(err.Error(), "/"+name+" is not a word index"), true)
		}
	}
	w.reads("ann", `{"absent":[{"search":"oak"},{}],"secret":[{"search":"oak"},{}]}`, `{"absent":[],"secret":[]}`)
}

func TestASearchIsLive(t *testing.T) {
	for _, user := range []string{"root", "ann"} {
		w := library(t)
		p := w.connect(user)
		found := p.watch(`{"find":[{"search":"\"river oak\"","last":1},{"shelf":1}]}`)
		for _, step := range [][2]string{
			{`{"2":{"shelf":"z"}}`, `[{"$key":"2","shelf":"z"}]`},
			{`{"5":{"body":"a river oak"}}`, `[{"$key":"5","shelf":null}]`},
			{`{"5":{"body":"a oak river"}}`, `[{"$key":"2","shelf":"z"}]`},
			{`null`, `[]`},
		} {
			w.put(`{"books":%s}`, step[0])
			p.exchange()
			w.equal(p.holds(found), `{"find":`+step[1]+`}`)
		}
	}
}

func TestAnIndexOfEachFieldHasAGroupForEach(t *testing.T) {
	w := library(t)
	w.declare(tree.Index{Path: "any/{field}", Source: "books", Words: []string{"{field}"}, Except: []string{"shelf"}})
	for search, want := range map[[2]string]string{{"title", "river"}: "1 2", {"body", "river"}: "3", {"title", `\"river oak\"`}: "2", {"title", "7"}: "4", {"shelf", "x"}: ""} {
		w.reads("ann", `{"x":{"$alias":["any","`+search[0]+`"],"$query":[{"search":"`+search[1]+`"},{}]}}`, `{"x":`+keyList(want)+`}`)
	}
	for path, words := range map[string]string{"any": "{field}", "any/{field}/{shelf}": "{field}", "any/{field}": "{field} title", "any/{room}": "{room}"} {
		if tree.CheckIndexes([]tree.Index{{Path: path, Source: "rooms/{room}/books", Words: strings.Fields(words)}}) == nil {
			t.Errorf("%s with the words %s is accepted", path, words)
		}
	}
}

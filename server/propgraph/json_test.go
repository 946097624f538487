package propgraph_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/propgraph"
)

const exported = `{"nodes": [
  {"key":"1","kind":"N","$link":["x"],"big":9007199254740993,"map":{"z":1.0,"a":null},"none":null,"ratio":2.0},
  {"key":"b","kind":"N","name":"Bö \"B\""}
], "edges": [
  {"key":"e","kind":"E","end1cascading":true,"end1cascadinglast":false,"end1key":"1","end1kind":"N","end1role":"parent","end2cascading":false,"end2key":"b","end2kind":"N","end2role":"child","since":1999}
]}
`

func TestImportAndExportAgree(t *testing.T) {
	s := open(t)
	equal(t, s.export("main"), "{\"nodes\": [\n], \"edges\": [\n]}\n")
	must(t, s.Import(s.ctx, "main", strings.NewReader(s.export("main"))))
	equal(t, s.clock(), 0)

	s.add("b")
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "b", attrs{"overwritten": true}}))
	numbered := strings.NewReplacer(`"key":"1"`, `"key":1`, `"end1key":"1"`, `"end1key":1`, "\n", "\r\n").Replace(exported)
	must(t, s.Import(s.ctx, "main", strings.NewReader("\ufeff"+numbered)))
	equal(t, s.export("main"), exported)
	equalNames(t, s.neighbours("b", "child:E:parent:N"), "1")

	must(t, s.StoreNode(s.ctx, "bytes", node{"N", "a", attrs{"x": []byte{0, 255}}}))
	must(t, s.Import(s.ctx, "bytes", strings.NewReader(`{"edges":null,"nodes":[{"key":"b","kind":"N"}]}`)))
	equal(t, s.export("bytes"), "{\"nodes\": [\n"+`  {"key":"a","kind":"N","x":"AP8="},`+"\n"+`  {"key":"b","kind":"N"}`+"\n], \"edges\": [\n]}\n")
}

func TestABadImportNamesItsFaultAndWritesNothing(t *testing.T) {
	s := open(t)
	for mention, edit := range map[string][2]string{
		"line 3":                                 {`"key":"b",`, `"key":"b",,`},
		`without "egdes"`:                        {`"edges"`, `"egdes"`},
		`node 2 (kind "N", key ""): invalid`:     {`"key":"b",`, ``},
		`it is 7, not an object`:                 {`"nodes": [`, `"nodes": [7,`},
		`edge 1 (kind "E", key "e")`:             {`"end1cascading":true,`, ``},
		"end2cascading must be true or false":    {`"end2cascading":false`, `"end2cascading":"false"`},
		`the attribute "big": 90071992547409930`: {`9007199254740993`, `900719925474099300001`},
		`the attribute "end1node"`:               {`"since"`, `"end1node"`},
		"end2key name no node":                   {`"end2key":"b"`, `"end2key":"c"`},
	} {
		refused(t, s.Import(s.ctx, "main", strings.NewReader(strings.Replace(exported, edit[0], edit[1], 1))), propgraph.ErrInvalid, mention)
	}
	refused(t, s.Import(s.ctx, "main", strings.NewReader("[]")), propgraph.ErrInvalid, "not []")
	equal(t, s.clock(), 0)
}

package server_test

import (
	"archive/zip"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Every later version must open this folder and answer as these files say, so
// none is ever made again. A new format gets a folder of its own.
const (
	format1Folder     = "testdata/format1.zip"
	format1Transcript = "testdata/format1.txt"
	format1Dump       = "testdata/format1.dump"
)

var newFolder = flag.String("new-folder", "", "write a sample data folder of the present format to this new zip file")

func (s *testServer) shell(requests string) string {
	s.t.Helper()
	var replies strings.Builder
	must(s.t, s.Shell(s.t.Context(), strings.NewReader(requests), &replies))
	return strings.TrimSuffix(replies.String(), "\n")
}

func TestGenerateADataFolder(t *testing.T) {
	if *newFolder == "" {
		t.Skip("it needs -new-folder")
	}
	config := server.Config{Data: t.TempDir(), Predictable: true}
	s := start(t, config)
	do := func(format string, args ...any) string {
		t.Helper()
		reply := s.shell(fmt.Sprintf(format, args...))
		if !strings.HasPrefix(reply, "ok") {
			t.Fatalf("%s: %s", format, reply)
		}
		return strings.Trim(strings.TrimPrefix(reply, "ok"), " ()")
	}
	s.write(`{"users":{"1":{"name":"Blair"}},"posts":{"1":{"title":"1984","author":{"$link":["users","1"]}},"2":{"title":"Emma"}},"doomed":{"x":1}}`)
	s.write(`{"kinds":{"null":{"$value":null},"bool":true,"int":-9223372036854775808,"float":1.5,"whole":[1,{"a":2}],"bytes":{"$bytes":"AP8="},"long":"` + strings.Repeat("long ", 60) + `"}}`)
	s.succeed("/v1/write?client=c&seq=1", `{"visits":{"$inc":5}}`)
	s.post("/v1/write?client=c&seq=2", `{"visits":{"$inc":1,"$if":1}}`)
	owner := do(`write (name="owner" value="Ann")`)
	book := do(`write (type="book" name="title" value="Oak River" scope=%s)`, owner)
	do(`write (name="pages" value="320" left=%s right=%s)`, book, owner)
	do(`write (name="blob" datatype=bytestring value="%s")`, strings.Repeat("blob ", 52))
	s.stop()

	// Starting again puts all that in a table. What follows stays in Pebble's log.
	s = start(t, config)
	s.write(`{"users":{"1":{"name":"Orwell"}},"posts":{"2":null}}`)
	s.succeed("/v1/write?client=c&seq=5", `{"visits":{"$inc":2}}`)
	do(`write (guid=%s name="owner" value="Anne")`, owner)
	// A restore that ends with a branch's tombstone leaves its sweep to be done.
	root, doomed := do(`read (name="winnow:root" result=((guid)))`), do(`read (path=("doomed") result=((guid)))`)
	do(`restore ("6" %d %d
		(0000009990009999800000000000000a null "far" string "away" 0 true true true 2001-01-01T00:00:00.0000Z 0 0 0)
		(0000009990009999800000000000000b null "doomed" null null 0 false true true 2001-01-01T00:00:00.0001Z %s 0 %s))`, s.clock(), s.clock()+2, root, doomed)
	s.stop()

	file, err := os.OpenFile(*newFolder, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	archive := zip.NewWriter(file)
	must(t, archive.AddFS(os.DirFS(config.Data)))
	must(t, archive.Close())
	must(t, file.Close())
}

func copyOfFormat1(t *testing.T) string {
	archive, err := zip.OpenReader(format1Folder)
	must(t, err)
	defer archive.Close()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, archive))
	return dir
}

// kindsOfKey lists those in a folder as docs/storage.md names them.
func kindsOfKey(t *testing.T, dir string) string {
	db, err := pebble.Open(filepath.Join(dir, "store"), &pebble.Options{ReadOnly: true})
	must(t, err)
	defer db.Close()
	it, err := db.NewIter(nil)
	must(t, err)
	defer it.Close()
	kinds := map[string]bool{}
	for it.First(); it.Valid(); it.Next() {
		switch k := it.Key(); k[0] {
		case 'i':
			kinds[fmt.Sprintf("i%02d", k[1])] = true
		case 'x':
			kinds[string(k[:2])] = true
		default:
			kinds[string(k[:1])] = true
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(kinds)), " ")
}

func TestTheFolderOfFormat1HasEveryKindOfKey(t *testing.T) {
	dir := copyOfFormat1(t)
	equal(t, kindsOfKey(t, dir), "g h i01 i02 i03 i04 i05 i06 i07 i08 i09 i10 i11 i12 p v xc xd xm xn xp xr xt")
	logs, err := filepath.Glob(filepath.Join(dir, "store", "*.log"))
	must(t, err)
	for _, log := range logs {
		must(t, os.Remove(log))
	}
	equal(t, kindsOfKey(t, dir), "h i01 i02 i03 i04 i05 i06 i07 i08 i09 i10 i11 p v xc xm xn xr xt")
}

func TestAFolderOfFormat1StaysReadable(t *testing.T) {
	s := start(t, server.Config{Data: copyOfFormat1(t)})
	equal(t, s.clock(), 46)
	equal(t, s.read(`{"doomed":1,"posts":[{},{"title":1,"author":{"name":1}}],"visits":1}`),
		`{"doomed":null,"posts":[{"$key":"1","title":"1984","author":{"name":"Orwell"}}],"visits":7}`)
	equal(t, s.read(`{"kinds":1}`), `{"kinds":{"bool":true,"bytes":{"$bytes":"AP8="},"float":1.5,"int":-9223372036854775808,"long":"`+
		strings.Repeat("long ", 60)+`","null":{"$value":null},"whole":[1,{"a":2}]}}`)
	equal(t, string(s.succeed("/v1/read?asof=12", `{"doomed":1,"kinds":1,"posts":[{},{"title":1}],"users":{"1":{"name":1}}}`).Data),
		`{"doomed":{"x":1},"kinds":null,"posts":[{"$key":"1","title":"1984"},{"$key":"2","title":"Emma"}],"users":{"1":{"name":"Blair"}}}`)
	// A resume token from before an upgrade has to hold after it.
	equal(t, s.dial().ask(`[{"op":"hello","id":1}]`).Token, "46.5098228a790e4f9")

	transcript, err := os.ReadFile(format1Transcript)
	must(t, err)
	for exchange := range strings.SplitSeq(strings.TrimSpace(string(transcript)), "\n\n") {
		request, want, _ := strings.Cut(exchange, "\n")
		if got := s.shell(request); got != want {
			t.Errorf("%s\n got %s\nwant %s", request, got, want)
		}
	}

	dump, err := os.ReadFile(format1Dump)
	must(t, err)
	equal(t, s.shell("dump ()")+"\n", string(dump))

	const again = `{"visits":{"$inc":100}}`
	equal(t, s.succeed("/v1/write?client=c&seq=1", again).Clock, 24)
	s.post("/v1/write?client=c&seq=2", again).refused(t, 409, wire.Conflict, "/visits has changed since clock 1")
	s.post("/v1/write?client=c&seq=3", again).refused(t, 409, wire.Conflict, "was not carried out")
	equal(t, s.succeed("/v1/write?client=c&seq=5", again).Clock, 43)
	s.post("/v1/write", `{"users":{"$if":12}}`).refused(t, 409, wire.Conflict, "/users has changed")
	s.write(`{"kinds":{"$if":20},"visits":{"$inc":1}}`)
	equal(t, s.read(`{"visits":1}`), `{"visits":8}`)

	// That write lets the sweep go on.
	for deadline := time.Now().Add(giveUp); s.shell(`read (name="x" live=false result=((name)))`) != `ok (("x"))`; {
		if time.Now().After(deadline) {
			t.Fatal("the deleted branch is not swept")
		}
	}
}

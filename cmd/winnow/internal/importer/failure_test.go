package importer_test

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/server"
)

func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func TestBadInputWritesNothing(t *testing.T) {
	s := openServer(t, server.Limits{})
	for _, c := range [][4]string{
		{"", "", "empty"},
		{"id,n\na,1\n,2\n", "id", "line 3", "to be its key"},
		{"id,n\na,1\na,2\n", "id", "line 3", "line 2 too"},
		{"id\n" + repeat(5000, "k%d\n") + "k7\n", "id", "line 5002", "line 9 too"},
		{"{" + repeat(5000, "\"k%d\":1,\n") + `"k7":2}`, "", "line 5001", "line 8 too"},
		{"id,n\na,1\n", "email", "--key", `["id" "n"]`},
		{"id,n\na,1\nb,2,3\n", "id", "line 3", "no name"},
		{"id,n\na,1\nb,\"2\nc,3\n", "id", "line 3", "not closed"},
		{"id,n\na,1\nid,n\nb,2\n", "", "line 3", "repeats the header"},
		{"id,n\na,1\n" + strings.Repeat("k", 5000) + ",2\n", "id", "line 3", "--max-key"},
		{"{\"a\":1,\n\"b\":\"" + strings.Repeat("v", 1<<20+1) + `"}`, "", "line 2 (/t/b)", "--max-value"},
		{strings.Repeat(`{"a":`, 128) + "1" + strings.Repeat("}", 128), "", "line 1", "128 keys deep"},
		{"{\"id\":\"a\"}\n{\"n\":1}\n", "id", "line 2", "to be its key"},
		{"[{\"a\":1},\n{\"a\":1,\"a\":2}]", "", "line 2", `the key "a"`},
		{"[1,\n2,\n", "", "line 3", "bad JSON"},
		{"{\"a\":1,\n\"b\":12345678901234567890123}", "", "line 2", "as a string"},
		{`{"a\u0000":1}`, "", "line 1", "NUL"},
		{`{"$winnow":1,"a":{"$inc":1}}`, "", "line 1", "--form plain"},
	} {
		_, err := s.importText("t", c[0], importer.Options{Key: c[1]})
		mentions(t, err, c[2], c[3], "nothing was written")
	}
	_, err := s.importText("", `{"a":1,"$clients":1}`, importer.Options{})
	mentions(t, err, "belong to the server")
	equal(t, s.get(), "{}")
}

func TestNumberedRowsNeverOverwriteOthers(t *testing.T) {
	s := openServer(t, server.Limits{})
	for _, text := range []string{"a,b\nx,1.5\n", "a,b\nx,1.5\ny,\n", `[{"b":1.5,"a":"x"},{"a":"y"},{}]`, `[{"b":1.5,"a":"x"},{"a":"y"},{}]`} {
		_, err := s.importText("t", text, importer.Options{})
		must(t, err)
	}
	_, err := s.importText("t", "a,b\nx,1.5\nz,\n", importer.Options{})
	mentions(t, err, "line 3", "a different row", "--key")
	equal(t, s.get("t"), `{"000000001":{"a":"x","b":1.5},"000000002":{"a":"y"},"000000003":{}}`)
}

func TestServerLimitsNameTheRow(t *testing.T) {
	s := openServer(t, server.Limits{MessageBytes: 400, KeyBytes: 40, ValueBytes: 100, Depth: 4})
	good := repeat(30, `{"id":"k%02d"}`+"\n")
	for i, bad := range []string{
		`"` + strings.Repeat("k", 41) + `":1`, `"v":"` + strings.Repeat("v", 101) + `"`, `"a":{"b":{"c":1}}`, repeat(60, `"f%d":1,`) + `"z":1`,
	} {
		path := fmt.Sprint("t", i)
		_, err := s.importText(path, good+`{"id":"bad",`+bad+"}\n"+`{"id":"later"}`, importer.Options{Key: "id"})
		mentions(t, err, "line 31 (/"+path+"/bad)", "including line 30 (/"+path+"/k29), which is 30 rows")
		equal(t, s.get(path), "{"+strings.TrimSuffix(repeat(30, `"k%02[1]d":{"id":"k%02[1]d"},`), ",")+"}")
	}
}

// Two rows of threeBatches fill a batch of twoRows bytes.
const twoRows = 2000

var threeBatches = "id,v\n" + repeat(6, "k%d,"+strings.Repeat("v", twoRows/2)+"\n")

// loseReplies carries out writes, but drops the reply to each try for which lose returns true.
func (s *testServer) loseReplies(lose func(try int) bool) {
	write := s.Write
	try := 0
	s.Write = func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error) {
		body, err := write(ctx, parameters, form)
		try++
		if lose(try) {
			return nil, client.ErrUnknownOutcome
		}
		return body, err
	}
}

func TestABatchWhoseReplyIsLostIsWrittenOnce(t *testing.T) {
	o := importer.Options{Key: "id", RetryTimeout: time.Hour, BatchBytes: twoRows}
	want, err := openServer(t, server.Limits{}).importText("t", threeBatches, o)
	must(t, err)
	s := openServer(t, server.Limits{})
	s.loseReplies(func(try int) bool { return try == 2 })
	got, err := s.importText("t", threeBatches, o)
	must(t, err)
	equal(t, fmt.Sprint(got), fmt.Sprint(want)) // A batch that was applied twice would raise the clock.
}

func TestAFailedImportSaysWhatWasWrittenAndRunsAgain(t *testing.T) {
	s := openServer(t, server.Limits{})
	s.loseReplies(func(try int) bool { return try == 2 })
	_, err := s.importText("t", threeBatches, importer.Options{BatchBytes: twoRows})
	mentions(t, err, "including line 3 (/t/000000002), which is 2 rows", "not at all: line 4 (/t/000000003) to line 5 (/t/000000004)")
	equal(t, s.get("t", "000000002", "id")+s.get("t", "000000005"), `"k1"null`)
	for _, path := range []string{"t", "clean"} {
		_, err = s.importText(path, threeBatches, importer.Options{BatchBytes: twoRows})
		must(t, err)
	}
	equal(t, s.get("t"), s.get("clean"))
}

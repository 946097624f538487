package importer_test

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server"
)

func pick(r *rand.Rand, from ...string) string { return from[r.IntN(len(from))] }

func randomObject(r *rand.Rand, size int, name, value func() string) string {
	members := map[string]json.RawMessage{}
	for range r.IntN(size + 1) {
		members[key.Member(name())] = json.RawMessage(value())
	}
	text, _ := json.Marshal(members)
	return string(text)
}

func randomBranch(r *rand.Rand, depth int) string {
	return randomObject(r, 7, func() string {
		return pick(r, "", "a", "b", "a/b", "é😀", "\n\"", "$", "$$", "$key", "$value", "$link", "$winnow", "$if", key.Int(-5), key.Tuple(key.Int(1), "x"))
	}, func() string {
		if depth > 0 && r.IntN(2) == 0 {
			return randomBranch(r, depth-1)
		}
		return pick(r, `{"$link":["t"]}`, `{"$link":[]}`, `{"$link":["nowhere","$x"]}`, `{"$link":["loop"]}`, `{"$bytes":"AP8="}`, `{"$bytes":""}`,
			`{"$value":null}`, `{"$value":{}}`, `{"$value":{"$link":["a"],"n":1e999}}`, `[1,{"$inc":1.50}]`, `[]`, `{}`, `true`, `""`, `"null"`, `"\u0000\r\n"`,
			`9223372036854775807`, `-9223372036854775808`, `2.0`, `-0.0`, `5e-324`, `1e21`, fmt.Sprint(r.NormFloat64()))
	})
}

func TestJSONExportImportsBackToTheSameTree(t *testing.T) {
	s := openServer(t, server.Limits{})
	s.put(`{"loop":{"$link":["loop"]}}`)
	for seed := range uint64(25) {
		r := rand.New(rand.NewPCG(seed, 0))
		s.put(`{"t":{"$replace":` + randomBranch(r, 3) + `}}`)
		for _, format := range []record.Format{record.JSON, record.Lines} {
			// Small pages make branches oversized at every depth.
			text := s.export(format, 150+r.IntN(600), "t")
			path := fmt.Sprint(format, seed)
			_, err := s.importText(path, text, importer.Options{Name: "export." + string(format)})
			must(t, err)
			equal(t, s.get(path), s.get("t"))
		}
	}
	other := openServer(t, server.Limits{})
	_, err := other.importText("", s.export(record.JSON, 0), importer.Options{})
	must(t, err)
	equal(t, other.get(), s.get())
}

func TestASingleValueImportsBack(t *testing.T) {
	s := openServer(t, server.Limits{})
	for _, value := range []string{`2.0`, `[1]`, `{"$value":null}`, `{"$value":{}}`, `{"$bytes":"AP8="}`} {
		s.put(`{"t":` + value + `}`)
		_, err := s.importText("u", s.export(record.JSON, 0, "t"), importer.Options{})
		must(t, err)
		equal(t, s.get("u"), value)
	}
}

func TestCSVExportRunsNoFormulaAndKeepsText(t *testing.T) {
	s := openServer(t, server.Limits{})
	formula := regexp.MustCompile(`(^|[;\t\r\n])[ "]*[=+@-]|^[\t\r]`)
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 1))
		text := func() (text string) {
			for range r.IntN(4) {
				text += pick(r, "=A1", "+", "-", "−", "@", "'", "\"", ",", ";", "|", "\t", "\r", "\n", "\r\n", " ", "007", "1", ".5", "e3", "true", "é", "$key", "$value")
			}
			return text
		}
		value := func() string {
			quoted, _ := json.Marshal(text())
			return string(quoted)
		}
		s.put(`{"t":{"$replace":` + randomObject(r, 8, text, func() string { return pick(r, value(), randomObject(r, 4, text, value)) }) + `}}`)
		export := s.export(record.CSV, 0, "t")
		rows, err := csv.NewReader(strings.NewReader(export)).ReadAll()
		must(t, err)
		for _, row := range rows {
			for _, cell := range row {
				if formula.MatchString(cell) {
					t.Errorf("seed %d: the cell %q can run", seed, cell)
				}
			}
		}
		_, err = s.importText(fmt.Sprint(seed), export, importer.Options{})
		must(t, err)
		equal(t, s.get(fmt.Sprint(seed)), s.get("t"))
	}
}

func TestCSVExportLeavesNumbersBare(t *testing.T) {
	s := openServer(t, server.Limits{})
	s.put(`{"t":{"1":{"n":-5,"s":"-5"},"2":{"n":1.234,"ok":true,"s":"007"}}}`)
	export := s.export(record.CSV, 0, "t")
	equal(t, export, "$key,n,ok,s\n1,-5,,'-5\n2,1.234,true,'007\n")
	_, err := s.importText("u", export, importer.Options{})
	must(t, err)
	equal(t, s.get("u"), s.get("t"))
}

func TestExportIsOfOneClockWithinTheServersLimits(t *testing.T) {
	s := openServer(t, server.Limits{ResultNodes: 50})
	rows := repeat(200, `"k%03d":1,`) + `"z":1`
	s.put(`{"a":{"b":{` + rows + `}},"link":{"$link":["a"]}}`)
	read := s.Read
	reads := 0
	s.Read = func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error) {
		reads++
		if reads == 5 {
			s.put(`{"a":{"b":{"z":2}},"link":null}`)
		}
		return read(ctx, parameters, form)
	}
	equal(t, strings.ReplaceAll(s.export(record.JSON, 0), "\n", ""), `{"$winnow":1,"a":{"b":{`+rows+`}},"link":{"$link":["a"]}}`)
}

func TestIndexesAreLeftOutOfTheRoot(t *testing.T) {
	s := openServer(t, server.Limits{})
	s.put(`{"a":{"byTime":1},"byOwner":1,"byTime":{"x":1},"c":1,"list":{"absent":{},"byOwner":{},"byTime":{},"list":{}}}`)
	// No write can create $indexes, so the read of it is redirected to an ordinary branch.
	read := s.Read
	s.Read = func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error) {
		return read(ctx, parameters, []byte(strings.Replace(string(form), `{"$$indexes":[{},{}]}`, `{"$$indexes":{"$alias":["list"],"$query":[{},{}]}}`, 1)))
	}
	equal(t, s.export(record.Lines, 0), `{"$key":"a","byTime":1}`+"\n"+`{"$key":"c","$value":1}`+"\n")
	equal(t, s.export(record.Lines, 0, "a"), `{"$key":"byTime","$value":1}`+"\n")
	_, err := s.importText("", `{"byTime":{"y":1}}`, importer.Options{})
	mentions(t, err, "index", "nothing was written")
}

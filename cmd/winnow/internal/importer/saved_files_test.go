package importer_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/sheet"
	"github.com/winnow-sync/winnow/server"
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	must(t, err)
	return encoded
}

func TestSavedFilesGiveTheSameData(t *testing.T) {
	const (
		clean = "id,name,price\na,Zoë,1.5\nb,\"two\nlines\",2.25\n"
		lines = `{"id":"a","name":"Zoë","price":1.5}` + "\n" + `{"name":"two\nlines","price":2.25,"id":"b"}` + "\n"
		want  = `{"a":{"id":"a","name":"Zoë","price":1.5},"b":{"id":"b","name":"two\nlines","price":2.25}}`
	)
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	files := map[string]string{
		"CR":               replace("\n", "\r"),
		"semicolons":       replace(",", ";"),
		"decimal commas":   replace(",", ";", ".", ","),
		"tabs":             replace(",", "\t"),
		"sep line":         "sep=:\r\n" + replace(",", ":"),
		"blank rows":       "\n,,\n" + replace("1.5\n", "1.5\n\n , ,\n") + ",,\n\n",
		"title":            "Prices of 5\" disks\n" + clean,
		"padded title":     "Prices,,\n,,\n" + clean,
		"title with comma": "Prices, March\n\n" + clean,
		"wide title":       "Prices, March, all shops\n\n" + clean,
		"gap below header": replace("price\n", "price\n\n"),
		"padded cells":     " id , name ,price \na, Zoë , 1.5\nb, \"two\nlines\",2.25\n",
		"empty columns":    replace("price", "price,,", "5\n", "5,,\n"),
	}
	for name, text := range map[string]string{"CSV": clean, "JSON Lines": lines, "array": "[" + strings.Replace(lines, "\n", ",\n", 1) + "]\n"} {
		files[name] = text
		files[name+" with a mark"] = "\ufeff" + text
		files[name+" with CRLF"] = strings.ReplaceAll(text, "\n", "\r\n")
		files[name+" without a final newline"] = strings.TrimSuffix(text, "\n")
		files[name+" in UTF-16LE"] = encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text)
		files[name+" in UTF-16BE"] = encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), text)
		files[name+" in Windows-1252"] = encode(t, charmap.Windows1252, text)
	}
	s := openServer(t, server.Limits{})
	for name, text := range files {
		t.Run(name, func(t *testing.T) {
			_, err := s.importText(name, text, importer.Options{Key: "id"})
			must(t, err)
			equal(t, s.get(strings.Fields(name)...), want)
			s.put(fmt.Sprintf("{%q:null}", strings.Fields(name)[0]))
		})
	}
}

func TestAmbiguityNamesTheLineAndTheFlag(t *testing.T) {
	s := openServer(t, server.Limits{})
	for i, c := range []struct {
		text, line, flag string
		encoding         string
		options          sheet.Options
		want             string
	}{
		{encode(t, charmap.Windows1251, "a\nПривет\n"), "line 2", "--encoding", "windows-1251", sheet.Options{}, `{"a":"Привет"}`},
		{encode(t, charmap.Windows1250, "a\nWałęsa\n"), "line 2", "--encoding", "windows-1250", sheet.Options{}, `{"a":"Wałęsa"}`},
		{"a\x00\n\x00x\x00", "line 1", "--encoding utf-16le", "utf-16le", sheet.Options{}, `{"a":"x"}`},
		{"a;b,c\nx;y,z\n", "line 1", "--delimiter", "", sheet.Options{Delimiter: ";"}, `{"a":"x","b,c":"y,z"}`},
		{"a;b\nx;1,234\n", "line 2", "--decimal", "", sheet.Options{Decimal: "comma"}, `{"a":"x","b":1.234}`},
		{"a;b\nx;1.234\n", "line 2", "--decimal", "", sheet.Options{Decimal: "comma"}, `{"a":"x","b":1234}`},
		{"a,b\nx,\"1,5\"\n", "line 2", "--type", "", sheet.Options{Types: map[string]string{"b": "text"}}, `{"a":"x","b":"1,5"}`},
		{"x,1\n", "line 1", "--columns", "", sheet.Options{Columns: []string{"a", "b"}}, `{"a":"x","b":1}`},
		{"a,2020\nx,1\n", "line 1", "--header-line", "", sheet.Options{HeaderLine: 1}, `{"2020":1,"a":"x"}`},
		{"Names\n\na\nx\n", "line 1", "--header-line", "", sheet.Options{HeaderLine: 3}, `{"a":"x"}`},
		{"Sales, North\n\na,b\nx,1\n", "line 1", "--header-line 3", "", sheet.Options{HeaderLine: 3}, `{"a":"x","b":1}`},
		{"a,a\nx,y\n", "line 1", "--columns", "", sheet.Options{HeaderLine: 1, Columns: []string{"a", "b"}}, `{"a":"x","b":"y"}`},
		{"a,b\nx,1\nTotal,1\n", "line 3", "--last-line", "", sheet.Options{LastLine: 2}, `{"a":"x","b":1}`},
		{"a,b\nx,5\" disk\n", "line 2", "--loose-quotes", "", sheet.Options{LooseQuotes: true}, `{"a":"x","b":"5\" disk"}`},
	} {
		path := fmt.Sprint(i)
		_, err := s.importText(path, c.text, importer.Options{})
		mentions(t, err, c.line, c.flag)
		equal(t, s.get(path), "null")
		_, err = s.importEncoded(path, c.text, c.encoding, importer.Options{CSV: c.options})
		must(t, err)
		equal(t, s.get(path), `{"000000001":`+c.want+`}`)
	}
}

func TestAColumnHasOneType(t *testing.T) {
	s := openServer(t, server.Limits{})
	for i, c := range [][5]string{
		{"n", "1", "-2", `1`, `-2`},
		{"n", "1", "2.5", `1.0`, `2.5`},
		{"n", `"1,234.5"`, "0.30000000000000004", `1234.5`, `0.30000000000000004`},
		{"n", "TRUE", "false", `true`, `false`},
		{"n", "12", "007", `"12"`, `"007"`},
		{"n", "12", "n/a", `"12"`, `"n/a"`},
		{"n", "12", "1234567890123456", `"12"`, `"1234567890123456"`},
		{"n", "1.5", "0.1234567890123456789012", `"1.5"`, `"0.1234567890123456789012"`},
		{"n", "+4930123", "12E3", `"+4930123"`, `"12E3"`},
		{"n", "192.168.100.200", "10.100.100.100", `"192.168.100.200"`, `"10.100.100.100"`},
		{"homePhone", "5551234567", "5559876543", `"5551234567"`, `"5559876543"`},
	} {
		_, err := s.importText(fmt.Sprint(i), fmt.Sprintf("id,%s\n1,%s\n2,%s\n", c[0], c[1], c[2]), importer.Options{Key: "id"})
		must(t, err)
		equal(t, s.get(fmt.Sprint(i), "1", c[0])+" "+s.get(fmt.Sprint(i), "2", c[0]), c[3]+" "+c[4])
	}
	summary, err := s.importText("late", "n\n"+strings.Repeat("1\n", 300)+"x\n", importer.Options{})
	must(t, err)
	equal(t, s.get("late", "000000001"), `{"n":"1"}`)
	mentions(t, fmt.Errorf("%s", summary.Notes), "line 302", "--type")
}

func TestDollarKeysStayData(t *testing.T) {
	s := openServer(t, server.Limits{})
	const text = `{"a":{"$inc":1},"b":{"$link":["a"]},"c":{"$$d":null,"$if":0,"$replace":{}}}`
	_, err := s.importText("json", text, importer.Options{})
	must(t, err)
	equal(t, s.get("json"), `{"a":{"$$inc":1},"b":{"$$link":["a"]},"c":{"$$$d":{"$value":null},"$$if":0,"$$replace":{}}}`)
	_, err = s.importText("csv", "id,$inc\n$value,1\n", importer.Options{Key: "id"})
	must(t, err)
	equal(t, s.get("csv"), `{"$$value":{"$$inc":1,"id":"$value"}}`)
	_, err = s.importText("array", `[{"$key":"k"}]`, importer.Options{})
	must(t, err)
	_, err = s.importText("object", `{"$key":"k"}`, importer.Options{Name: "mine.json"})
	must(t, err)
	equal(t, s.get("array", "000000001")+s.get("object"), `{"$$key":"k"}{"$$key":"k"}`)
	_, err = s.importText("asked", `{"b":{"$link":["a"]}}`, importer.Options{Form: "winnow"})
	must(t, err)
	equal(t, s.get("asked"), `{"b":{"$link":["a"]}}`)
}

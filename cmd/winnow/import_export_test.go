package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// exports checks that the data went to standard output, and the summary to standard error.
func (o outcome) exports(summary, data string) {
	o.t.Helper()
	if o.status != 0 || o.stdout != data || !strings.HasPrefix(o.stderr, "Exported "+summary) {
		o.t.Errorf("winnow %q: status %d, %q, %q; want %q and a summary of %s", o.args, o.status, o.stdout, o.stderr, data, summary)
	}
}

func TestImportAndExportThroughFilesAndPipes(t *testing.T) {
	t.Parallel()
	d := serve(t)
	launch(t, "id;price\r\n007;1,5\r\n", "import", "--server", d.web, "shop/items", "--key", "id").outcome().
		prints("Imported 1 row (2 values) into /shop/items at clock ")
	d.run("export", "shop/items", "--format", "jsonl").exports("1 row of /shop/items", `{"$key":"007","id":"007","price":1.5}`+"\n")

	file := filepath.Join(t.TempDir(), "items.csv")
	d.run("export", "shop/items", file, "--bom").exports("1 row of /shop/items", "")
	d.run("export", "absent", file).fails("nothing at /absent", "was not written")
	saved, err := os.ReadFile(file)
	must(t, err)
	if want := "\ufeff$key,id,price\n'007,'007,1.5\n"; string(saved) != want {
		t.Errorf("the file has %q, want %q", saved, want)
	}

	d.run("import", "copy", file, "--dry-run").prints("Would import 1 row")
	d.run("get", "copy").prints(`{"data":{"copy":null}`)
	d.run("import", "copy", file).prints("Imported 1 row")
	d.run("get", "copy").prints(`{"data":{"copy":{"007":{"id":"007","price":1.5}}}`)
	d.run("export", "--asof", "0").exports("0 rows of / at clock 0", "{\"$winnow\":1\n}\n")

	d.run("import", file).fails("give a PATH")
	d.kill()
	d.run("import", "copy", file).fails("is a server running", "nothing was written")
}

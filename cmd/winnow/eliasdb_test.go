package main

import (
	"fmt"
	"strings"
	"testing"
)

const friends = `{"nodes": [
  {"key":"ann","kind":"Person","$ref":{"a":[1]},"name":"Änn"},
  {"key":"bob","kind":"Person"}
], "edges": [
  {"key":"1","kind":"Knows","end1cascading":false,"end1key":"ann","end1kind":"Person","end1role":"friend","end2cascading":false,"end2key":"bob","end2kind":"Person","end2role":"friend"}
]}
`

func TestAPartitionIsImportedAndExportedAsEliasDBsJSON(t *testing.T) {
	t.Parallel()
	d := serve(t)
	file := save(t, "friends.json", friends)
	const summary = `2 nodes and 1 edge %s the partition "main"`
	d.run("import", "main", file, "--format", "eliasdb", "--dry-run").prints("Would import " + fmt.Sprintf(summary, "into"))
	d.run("export", "main", "--format", "eliasdb").fails(`no partition "main"`)

	d.run("put", "propgraph/main/nodes/Person/bob", `{"replaced": true}`).prints(`{"clock":`)
	d.run("import", "propgraph/main", file).prints("Imported " + fmt.Sprintf(summary, "into"))
	d.run("export", "propgraph/main", "--format", "eliasdb").exports(fmt.Sprintf(summary, "of"), friends)
	d.run("get", "propgraphNeighbours/main/Person/bob/friend:Knows:friend:Person", `[{},{"node":{"name":1}}]`).
		prints(`{"data":{"propgraphNeighbours":{"main":{"Person":{"bob":{"friend:Knows:friend:Person":[{"$key":"1","node":{"name":"Änn"}}]`)

	launch(t, strings.ReplaceAll(friends, "Ä", "\xc4"), "import", "--server", d.web, "--format", "eliasdb", "--encoding", "latin1", "").outcome().prints("Imported 2 nodes")
	d.run("export", "", "--format", "eliasdb").exports(`2 nodes and 1 edge of the partition ""`, friends)

	dangling := save(t, "dangling.json", strings.Replace(friends, `"end2key":"bob"`, `"end2key":"cy"`, 1))
	d.run("import", "propgraph/other", dangling).fails("end2key name no node", "nothing was written")
	d.run("get", "propgraph/other").prints(`{"data":{"propgraph":{"other":null}}`)
	d.run("import", "propgraph/other", dangling, "--batch", "2").fails("first 2 of the nodes and 0 of the edges")
	d.run("import", "propgraph/main", file, "--key", "id").fails("--key does not apply")
	d.run("import", "/", file, "--format", "eliasdb").fails("one partition")
	d.run("import", "plain", file, "--batch", "2").fails("--batch goes with")
}

func TestAnImportOfAPartitionKeepsToLimitsAndRules(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", auth+"rules:\n  propgraph/{user}: {write: user == auth.sub}\n")
	d := serve(t, "--config", config, "--max-message", "300")
	file := save(t, "friends.json", friends)
	ann := tokenFlag(t, config, "ann")
	d.run("import", ann, "propgraph/ann", file).fails("--batch", "nothing was written")
	d.run("import", ann, "propgraph/ann", file, "--batch", "1").prints("Imported 2 nodes and 1 edge")
	d.run("import", ann, "propgraph/bob", file, "--batch", "1").fails("may not write", "nothing was written")
	d.run("export", ann, "propgraph/ann", "--format", "eliasdb").fails("admin")
}

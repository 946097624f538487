package importer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/eliasdb"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/server"
)

// openChainServer returns a server whose property graph is six nodes in a row.
func openChainServer(t *testing.T) *testServer {
	s := openServer(t, server.Limits{})
	s.put(`{"propgraph":{"main":{"nodes":{"N":{"0":{}}}}}}`)
	for i := range 5 {
		s.put(fmt.Sprintf(`{"propgraph":{"main":{"nodes":{"N":{"%[2]d":{"name":"n %[2]d","tags":["x"]}}},"relations":{"E":{"%[1]d":{
			"end1kind":"N","end1key":"%[1]d","end1role":"a","end1cascading":true,"end2kind":"N","end2key":"%[2]d","end2role":"b","end2cascading":false}}}}}}`, i, i+1))
	}
	return s
}

func TestAnExportOfTheRootBringsThePropertyGraphBack(t *testing.T) {
	from := openChainServer(t)
	file := from.export(record.JSON, 0)
	// The first case has batches that would end inside an edge. The second has one that must be split.
	for batchBytes, messageBytes := range map[int]int{1: 0, 0: 450} {
		to := openServer(t, server.Limits{MessageBytes: messageBytes})
		_, err := to.importText("", file, importer.Options{BatchBytes: batchBytes})
		must(t, err)
		for _, top := range []string{"propgraph", "propgraphNeighbours", "propgraphNodeWords", "$propgraph"} {
			equal(t, to.get(top), from.get(top))
		}
	}
}

func TestAPartitionsExportIsTheSameWhenRowsExceedAPage(t *testing.T) {
	tree, err := openChainServer(t).Snapshot(t.Context(), nil)
	must(t, err)
	var whole, paged strings.Builder
	_, err = eliasdb.Export(t.Context(), tree, &whole, "main", func() {})
	must(t, err)
	tree.PageBytes = 10
	counts, err := eliasdb.Export(t.Context(), tree, &paged, "main", func() {})
	must(t, err)
	equal(t, paged.String(), whole.String())
	equal(t, fmt.Sprint(counts.StoredNodes, counts.StoredEdges), "6 5")
}

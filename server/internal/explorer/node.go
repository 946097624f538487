package explorer

import (
	"context"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/sync/wire"
)

// The explorer has a route for nodes because no query can list a branch as it is stored. Asking for
// whole rows brings their subtrees. Asking for less follows their links, which hides the links and
// fails on a cycle.

const (
	pageRows = 50
	// A row's preview shows this much of what is in it.
	previewFields = 4
	previewBytes  = 200
)

type nodeRequest struct {
	Path key.Path `json:"path"`
	// From is where the page starts or, if Backwards, what it ends before. Without it
	// the page is the first, or the last.
	From      *string      `json:"from"`
	Backwards bool         `json:"backwards"`
	AsOf      *graph.Clock `json:"asof"`
}

// A nodeReport has a value as text, which unlike JSON keeps every number as it is.
type nodeReport struct {
	Key    string       `json:"key"`
	Type   string       `json:"type"`
	Text   string       `json:"text,omitzero"`
	Target key.Path     `json:"target,omitzero"`
	Rows   []nodeReport `json:"rows,omitzero"`
	// More says that the text or the rows go on.
	More bool `json:"more,omitzero"`
}

type nodeReply struct {
	Clock graph.Clock `json:"clock"`
	// Depth is how many keys of the path lead to Node. A link on the way ends it early.
	Depth int        `json:"depth"`
	Node  nodeReport `json:"node"`
	// Earlier says that there are rows before the page, and Next is the one after it.
	Earlier bool    `json:"earlier"`
	Next    *string `json:"next"`
	// Indexes are the top-level keys that take no writes, since they follow a source.
	Indexes []string `json:"indexes,omitzero"`
}

func (e Explorer) serveNode(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := e.Body(w, r)
	if err != nil {
		return err
	}
	var asked nodeRequest
	if err := json.Unmarshal(body, &asked, json.RejectUnknownMembers(true)); err != nil {
		return wire.BadRequest.Errorf("expected an object with path, from, backwards or asof: %.300v", err)
	}
	if err := asked.check(); err != nil {
		return wire.BadRequest.Errorf("%v", err)
	}
	view := e.Tree.Latest()
	if asked.AsOf != nil {
		view, err = e.Tree.AsOf(*asked.AsOf)
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, e.RequestTime,
		wire.Timeout.Errorf("listing %.400s took more than %v", asked.Path, e.RequestTime))
	defer cancel()
	var catalog *graph.Graph
	found, err := view.Shallow(ctx, asked.query())
	if err == nil {
		catalog, err = view.Shallow(ctx, (&query.Node{Children: query.All().Keys()}).Target(key.Path{index.CatalogKey}))
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		return err
	}
	reply := asked.answer(found)
	reply.Clock = view.Clock()
	for _, declared := range rowsOf(catalog.Lookup(index.CatalogKey), false) {
		reply.Indexes = append(reply.Indexes, declared.Key)
	}
	return e.replyWith(w, reply)
}

func (r *nodeRequest) check() error {
	if r.From != nil {
		if err := key.Check(*r.From); err != nil {
			return err
		}
	}
	return r.Path.Check()
}

// query asks for the page, and for one more row on each side.
func (r *nodeRequest) query() query.Query {
	ahead, behind := 1+pageRows, 1
	if r.Backwards {
		ahead, behind = behind, ahead
	}
	preview := query.First(1 + previewFields).Keys()
	rows := query.First(ahead).Of(preview)
	if r.From != nil {
		rows = query.First(ahead).Since(*r.From).Of(preview).Add(query.Last(behind).Before(*r.From).Of(preview))
	} else if r.Backwards {
		rows = query.Last(behind).Of(preview)
	}
	return (&query.Node{Children: rows}).Target(r.Path)
}

func (r *nodeRequest) answer(found *graph.Graph) (reply nodeReply) {
	n := found.Lookup()
	for ; reply.Depth < len(r.Path) && n.Value.Type() != graph.TypeLink; reply.Depth++ {
		n = found.Lookup(r.Path[:reply.Depth+1]...)
	}
	reply.Node = reportOnNode(n)
	if n.Kind != graph.KindBranch {
		return reply
	}
	rows := rowsOf(n, len(r.Path) == 0)
	pivot := 0
	if r.From != nil {
		pivot, _ = slices.BinarySearchFunc(rows, *r.From, func(row graph.Node, k string) int { return strings.Compare(row.Key, k) })
	} else if r.Backwards {
		pivot = len(rows)
	}
	start, end := pivot, min(pivot+pageRows, len(rows))
	if r.Backwards {
		start, end = max(0, pivot-pageRows), pivot
	}
	reply.Earlier = start > 0
	if end < len(rows) {
		reply.Next = &rows[end].Key
		reply.Node.More = true
	}
	for _, row := range rows[start:end] {
		reply.Node.Rows = append(reply.Node.Rows, previewOf(row))
	}
	return reply
}

func rowsOf(branch graph.Node, isRoot bool) (rows []graph.Node) {
	for n := range branch.Children.Nodes() {
		if n.Kind != graph.KindAbsent && (!isRoot || !key.IsReserved(n.Key)) {
			rows = append(rows, n)
		}
	}
	return rows
}

// reportOnNode returns all of a value, and nothing of what is in a branch.
func reportOnNode(n graph.Node) nodeReport {
	report := nodeReport{Key: n.Key, Type: n.Value.Type().String()}
	switch {
	case n.Kind == graph.KindBranch:
		report.Type = "branch"
	case n.Kind != graph.KindLeaf:
		report.Type = "absent"
	case n.Value.Type() == graph.TypeLink:
		report.Target = append(key.Path{}, n.Value.Path()...)
	case n.Value.Type() == graph.TypeBytes:
		report.Text = base64.StdEncoding.EncodeToString([]byte(n.Value.Text()))
	default:
		report.Text = n.Value.Text()
	}
	return report
}

// previewOf returns the start of a value, or of the first fields of a branch.
func previewOf(n graph.Node) nodeReport {
	report := reportOnNode(n)
	if len(report.Text) > previewBytes {
		report.Text = transport.Clip(report.Text, previewBytes)
		report.More = true
	}
	if n.Kind == graph.KindBranch {
		fields := rowsOf(n, false)
		for _, field := range fields[:min(len(fields), previewFields)] {
			report.Rows = append(report.Rows, previewOf(field))
		}
		report.More = len(fields) > previewFields
	}
	return report
}

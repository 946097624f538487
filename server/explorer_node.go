package server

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
	"github.com/winnow-sync/winnow/sync/wire"
)

// No query can list a branch as it is stored: asking for whole rows brings their subtrees,
// and asking for less follows their links, which hides them and fails on a cycle.

const (
	pageRows = 50
	// A row shows this much of what is in it.
	glimpseFields = 4
	glimpseBytes  = 200
	// indexesKey has a row for each declared index.
	indexesKey = "$indexes"
)

type nodeRequest struct {
	Path key.Path `json:"path"`
	// From is where the page starts or, if Backwards, what it ends before. Without it
	// the page is the first, or the last.
	From      *string      `json:"from"`
	Backwards bool         `json:"backwards"`
	AsOf      *graph.Clock `json:"asof"`
}

// A shownNode has a value as text, which unlike JSON keeps every number as it is.
type shownNode struct {
	Key    string      `json:"key"`
	Type   string      `json:"type"`
	Text   string      `json:"text,omitzero"`
	Target key.Path    `json:"target,omitzero"`
	Rows   []shownNode `json:"rows,omitzero"`
	// More says that the text or the rows go on.
	More bool `json:"more,omitzero"`
}

type nodeReply struct {
	Clock graph.Clock `json:"clock"`
	// Depth is how many keys of the path lead to Node. A link on the way ends it early.
	Depth int       `json:"depth"`
	Node  shownNode `json:"node"`
	// Earlier says that there are rows before the page, and Next is the one after it.
	Earlier bool    `json:"earlier"`
	Next    *string `json:"next"`
	// Indexes are the top-level keys that take no writes, since they follow a source.
	Indexes []string `json:"indexes,omitzero"`
}

func (s *Server) serveNode(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := s.body(w, r)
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
	view := s.tree.Latest()
	if asked.AsOf != nil {
		view, err = s.tree.AsOf(*asked.AsOf)
		if err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.config.Limits.RequestTime,
		wire.Timeout.Errorf("listing %.400s took more than %v", asked.Path, s.config.Limits.RequestTime))
	defer cancel()
	var catalog *graph.Graph
	found, err := view.Shallow(ctx, asked.query())
	if err == nil {
		catalog, err = view.Shallow(ctx, (&query.Node{Children: query.All().Keys()}).Target(key.Path{indexesKey}))
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		return err
	}
	reply := asked.answer(found)
	reply.Clock = view.Clock()
	for _, index := range rowsOf(catalog.Lookup(indexesKey), false) {
		reply.Indexes = append(reply.Indexes, index.Key)
	}
	return s.replyWith(w, reply)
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
	glimpse := query.First(1 + glimpseFields).Keys()
	rows := query.First(ahead).Of(glimpse)
	if r.From != nil {
		rows = query.First(ahead).Since(*r.From).Of(glimpse).Add(query.Last(behind).Before(*r.From).Of(glimpse))
	} else if r.Backwards {
		rows = query.Last(behind).Of(glimpse)
	}
	return (&query.Node{Children: rows}).Target(r.Path)
}

func (r *nodeRequest) answer(found *graph.Graph) (reply nodeReply) {
	n := found.Lookup()
	for ; reply.Depth < len(r.Path) && n.Value.Type() != graph.TypeLink; reply.Depth++ {
		n = found.Lookup(r.Path[:reply.Depth+1]...)
	}
	reply.Node = show(n)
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
		reply.Node.Rows = append(reply.Node.Rows, glimpseOf(row))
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

// show returns all of a value, and nothing of what is in a branch.
func show(n graph.Node) shownNode {
	shown := shownNode{Key: n.Key, Type: n.Value.Type().String()}
	switch {
	case n.Kind == graph.KindBranch:
		shown.Type = "branch"
	case n.Kind != graph.KindLeaf:
		shown.Type = "absent"
	case n.Value.Type() == graph.TypeLink:
		shown.Target = append(key.Path{}, n.Value.Path()...)
	case n.Value.Type() == graph.TypeBytes:
		shown.Text = base64.StdEncoding.EncodeToString([]byte(n.Value.Text()))
	default:
		shown.Text = n.Value.Text()
	}
	return shown
}

// glimpseOf returns the start of a value, or of the first fields of a branch.
func glimpseOf(n graph.Node) shownNode {
	shown := show(n)
	if len(shown.Text) > glimpseBytes {
		shown.Text = clipped(shown.Text, glimpseBytes)
		shown.More = true
	}
	if n.Kind == graph.KindBranch {
		fields := rowsOf(n, false)
		for _, field := range fields[:min(len(fields), glimpseFields)] {
			shown.Rows = append(shown.Rows, glimpseOf(field))
		}
		shown.More = len(fields) > glimpseFields
	}
	return shown
}

// clipped returns at most so many bytes of text, in whole characters.
func clipped(text string, most int) string {
	return strings.ToValidUTF8(text[:min(len(text), most)], "")
}

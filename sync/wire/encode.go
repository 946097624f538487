package wire

import (
	"encoding/base64"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// AppendRequests appends the message that carries some requests, which the
// server then answers in one frame. Their queries must come from [query.Query.Plain].
func (c Codec) AppendRequests(b []byte, requests ...Request) []byte {
	e := c.encoder(b)
	e.open(listToken, len(requests))
	for _, r := range requests {
		hasQuery := r.Op == OpRead || r.Op == OpWatch
		e.openMap(true, true, hasQuery, r.Op == OpWrite, r.Resume != "", r.Once.Client != "", r.Once.Seq != 0, r.Once.After != 0, r.Auth != "")
		e.name("op").text(string(r.Op))
		e.name("id").number(int64(r.ID))
		if hasQuery {
			e.name("query").query(r.Query)
		}
		if r.Op == OpWrite {
			e.name("write").write(r.Write)
		}
		if r.Resume != "" {
			e.name("resume").text(string(r.Resume))
		}
		if r.Once.Client != "" {
			e.name("client").text(r.Once.Client)
		}
		if r.Auth != "" {
			e.name("auth").text(r.Auth)
		}
		e.optionalNumber("seq", int64(r.Once.Seq))
		e.optionalNumber("after", int64(r.Once.After))
		e.close()
	}
	e.close()
	return e.finish()
}

// AppendFrame appends the message that carries a frame.
func (c Codec) AppendFrame(b []byte, f *Frame) []byte {
	e := c.encoder(b)
	if f.Chunks != 0 {
		e.openMap(true)
		e.name("chunks").number(int64(f.Chunks))
		e.close()
		return e.finish()
	}
	e.openMap(true, true, f.Reset, f.Forget, f.Heartbeat != 0, f.MaxMessage != 0, f.Settled != 0, len(f.Parts) > 0)
	e.name("clock").number(int64(f.Clock))
	e.name("token").text(string(f.Token))
	if f.Reset {
		e.name("reset").scalar(graph.Bool(true))
	}
	if f.Forget {
		e.name("forget").scalar(graph.Bool(true))
	}
	if f.Heartbeat != 0 {
		e.name("heartbeat").number(max(1, f.Heartbeat.Milliseconds()))
	}
	e.optionalNumber("maxMessage", int64(f.MaxMessage))
	e.optionalNumber("settled", int64(f.Settled))
	if len(f.Parts) > 0 {
		e.name("parts").open(listToken, len(f.Parts))
		for _, p := range f.Parts {
			e.part(p)
		}
		e.close()
	}
	e.close()
	return e.finish()
}

type encoder struct {
	writer
	codec Codec
}

// openMap opens a map with one member for each true argument. MessagePack needs the
// number of members in advance.
func (e encoder) openMap(members ...bool) {
	n := 0
	for _, present := range members {
		if present {
			n++
		}
	}
	e.open(mapToken, n)
}

// name writes the name of a member, and returns e for writing its value.
func (e encoder) name(s string) encoder {
	e.text(s)
	return e
}

func (e encoder) text(s string)  { e.scalar(graph.String(s)) }
func (e encoder) number(n int64) { e.scalar(graph.Int(n)) }

// optionalNumber writes a member unless its value is zero.
func (e encoder) optionalNumber(name string, n int64) {
	if n != 0 {
		e.name(name).number(n)
	}
}

// end writes the end of a range, or null if the range is unbounded.
func (e encoder) end(bound string) {
	if bound == key.Max {
		e.scalar(graph.Value{})
	} else {
		e.text(bound)
	}
}

func (e encoder) part(p Part) {
	e.open(mapToken, 2)
	e.name("id").number(int64(p.ID))
	switch {
	case p.Result != nil:
		e.name("result").payload(p.Result)
	case p.Change != nil:
		e.name("change").payload(p.Change)
	case p.Written != nil:
		e.name("written").number(int64(*p.Written))
	default:
		e.name("error").open(mapToken, 2)
		e.name("code").text(string(p.Err.Code))
		e.name("message").text(p.Err.Message)
		e.close()
	}
	e.close()
}

// payload writes p, which is encoded only the first time that each codec needs it.
func (e encoder) payload(p *Payload) {
	encoded := &p.encoded[e.codec]
	encoded.once.Do(func() {
		separate := e.codec.encoder(nil)
		separate.branch(p.Graph)
		encoded.bytes = separate.finish()
	})
	e.raw(encoded.bytes)
}

// splitBranch returns the present nodes at g's top level, and the bounds of its spans
// in pairs. A span is a longest run of known keys that includes an absent one. A window
// is therefore one span, rather than a range after each row.
func splitBranch(g *graph.Graph) (present []graph.Node, spans []string) {
	from, to := key.Min, key.Min // the current run of known keys
	hasAbsent := false
	for n := range g.Nodes() {
		if n.Key != to {
			if hasAbsent {
				spans = append(spans, from, to)
			}
			from = n.Key
			hasAbsent = false
		}
		if n.Kind == graph.KindAbsent {
			to = n.End
			hasAbsent = true
		} else {
			to = key.After(n.Key)
			present = append(present, n)
		}
	}
	if hasAbsent {
		spans = append(spans, from, to)
	}
	return present, spans
}

// branch writes the list of g's spans, and then each present key with its node.
func (e encoder) branch(g *graph.Graph) {
	present, spans := splitBranch(g)
	e.open(listToken, 1+2*len(present))
	e.open(listToken, len(spans))
	for _, bound := range spans {
		e.end(bound)
	}
	e.close()
	for _, n := range present {
		e.text(n.Key)
		if n.Kind == graph.KindBranch {
			e.branch(n.Children)
		} else {
			e.value(n.Value)
		}
	}
	e.close()
}

func (e encoder) value(v graph.Value) {
	switch {
	case v.Type() == graph.TypeLink:
		path := v.Path()
		e.open(mapToken, 1)
		e.name("link").open(listToken, len(path))
		for _, k := range path {
			e.text(k)
		}
		e.close()
	case v.Type() == graph.TypeJSON:
		e.open(mapToken, 1)
		e.name("json").text(v.Text())
	case v.Type() == graph.TypeBytes && e.codec == JSON:
		e.open(mapToken, 1)
		e.name("bytes").text(base64.StdEncoding.EncodeToString([]byte(v.Text())))
	default:
		e.scalar(v)
		return
	}
	e.close()
}

func (e encoder) query(q query.Query) {
	e.open(listToken, len(q))
	for i := range q {
		n := &q[i]
		e.openMap(true, n.IsRange(), n.Count != 0, !n.IsWhole())
		e.name("key").text(n.Key)
		if n.IsRange() {
			e.name("end").end(n.End)
		}
		e.optionalNumber("count", int64(n.Count))
		if !n.IsWhole() {
			e.name("children").query(n.Children)
		}
		e.close()
	}
	e.close()
}

var opNames = [...]string{
	graph.OpMerge: "merge", graph.OpReplace: "replace", graph.OpSet: "set", graph.OpDelete: "delete", graph.OpIncrement: "inc",
}

func (e encoder) write(w graph.Write) {
	e.openMap(w.Op != graph.OpKeep, w.Unchanged != nil)
	switch w.Op {
	case graph.OpMerge, graph.OpReplace:
		e.name(opNames[w.Op]).open(mapToken, len(w.Children))
		for _, k := range slices.Sorted(maps.Keys(w.Children)) {
			e.name(k).write(w.Children[k])
		}
		e.close()
	case graph.OpSet, graph.OpIncrement:
		e.name(opNames[w.Op]).value(w.Value)
	case graph.OpDelete:
		e.name(opNames[w.Op]).scalar(graph.Bool(true))
	}
	if w.Unchanged != nil {
		e.name("if").number(int64(*w.Unchanged))
	}
	e.close()
}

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
// server then answers in one frame. Their queries must be [query.Query.Plain].
func (c Codec) AppendRequests(b []byte, requests ...Request) []byte {
	e := c.encoder(b)
	e.open(listToken, len(requests))
	for _, r := range requests {
		hasQuery := r.Op == OpRead || r.Op == OpWatch
		e.object(true, true, hasQuery, r.Op == OpWrite, r.Resume != "", r.Once.Client != "", r.Once.Seq != 0, r.Once.After != 0, r.Auth != "")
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
		e.unlessZero("seq", int64(r.Once.Seq))
		e.unlessZero("after", int64(r.Once.After))
		e.close()
	}
	e.close()
	return e.finish()
}

// AppendFrame appends the message that carries a frame.
func (c Codec) AppendFrame(b []byte, f *Frame) []byte {
	e := c.encoder(b)
	if f.Chunks != 0 {
		e.object(true)
		e.name("chunks").number(int64(f.Chunks))
		e.close()
		return e.finish()
	}
	e.object(true, true, f.Reset, f.Forget, f.Heartbeat != 0, f.MaxMessage != 0, f.Settled != 0, len(f.Parts) > 0)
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
	e.unlessZero("maxMessage", int64(f.MaxMessage))
	e.unlessZero("settled", int64(f.Settled))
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

// object opens a map that has a member for each true argument.
func (e encoder) object(members ...bool) {
	n := 0
	for _, present := range members {
		if present {
			n++
		}
	}
	e.open(mapToken, n)
}

func (e encoder) name(s string) encoder {
	e.text(s)
	return e
}

func (e encoder) text(s string)  { e.scalar(graph.String(s)) }
func (e encoder) number(n int64) { e.scalar(graph.Int(n)) }

func (e encoder) unlessZero(name string, n int64) {
	if n != 0 {
		e.name(name).number(n)
	}
}

// end writes the end of a range, which is null if there is none.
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

func (e encoder) payload(p *Payload) {
	encoded := &p.encoded[e.codec]
	encoded.once.Do(func() {
		own := e.codec.encoder(nil)
		own.branch(p.Graph)
		encoded.bytes = own.finish()
	})
	e.raw(encoded.bytes)
}

// branch writes the spans in which every present key is listed, and then those
// keys. A window is thus one span rather than a range after each row.
func (e encoder) branch(g *graph.Graph) {
	var present []graph.Node
	var spans []string
	from, to, covers := key.Min, key.Min, false // a run of known keys, and whether any is absent
	for n := range g.Nodes() {
		if n.Key != to {
			if covers {
				spans = append(spans, from, to)
			}
			from, covers = n.Key, false
		}
		to = n.End
		if n.Kind == graph.KindAbsent {
			covers = true
		} else {
			present, to = append(present, n), key.After(n.Key)
		}
	}
	if covers {
		spans = append(spans, from, to)
	}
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
		e.object(true, n.IsRange(), n.Count != 0, !n.IsWhole())
		e.name("key").text(n.Key)
		if n.IsRange() {
			e.name("end").end(n.End)
		}
		e.unlessZero("count", int64(n.Count))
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
	e.object(w.Op != graph.OpKeep, w.Unchanged != nil)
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

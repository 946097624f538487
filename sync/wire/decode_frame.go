package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// DecodeFrame reads a server's message. It skips members that it does not know.
func (c Codec) DecodeFrame(message []byte) (*Frame, error) {
	d := c.decoder(message)
	f := new(Frame)
	for name, t := range d.members("a frame", d.next()) {
		switch name {
		case "clock":
			f.Clock = graph.Clock(d.number("a clock", t, 0))
		case "token":
			f.Token = ResumeToken(d.text("a token", t))
		case "reset":
			f.Reset = t.value.Bool()
			d.skip(t)
		case "forget":
			f.Forget = t.value.Bool()
			d.skip(t)
		case "heartbeat":
			// The cap keeps the duration, and small multiples of it, from overflowing.
			const year = 365 * 24 * 3600 * 1000
			f.Heartbeat = time.Duration(min(d.number("a heartbeat", t, 1), year)) * time.Millisecond
		case "maxMessage":
			f.MaxMessage = int(d.number("a size", t, 1))
		case "settled":
			f.Settled = uint64(d.number("settled", t, 0))
		case "chunks":
			f.Chunks = int(d.number("chunks", t, 1))
		case "parts":
			for t := range d.list("a list of parts", t) {
				f.Parts = append(f.Parts, d.part(t))
			}
		default:
			d.skip(t)
		}
	}
	return f, d.finish()
}

func (d *decoder) part(t token) (p Part) {
	for name, t := range d.members("a part", t) {
		switch name {
		case "id":
			p.ID = uint64(d.number("an id", t, 0))
		case "result":
			p.Result = &Payload{Graph: d.branch(t)}
		case "change":
			p.Change = &Payload{Graph: d.branch(t)}
		case "written":
			p.Written = new(graph.Clock(d.number("a clock", t, 0)))
		case "error":
			p.Err = d.partError(t)
		default:
			d.skip(t)
		}
	}
	if p == (Part{ID: p.ID}) {
		d.reject(errors.New("a part needs a result, a change, written or an error"))
	}
	return p
}

func (d *decoder) partError(t token) *Error {
	e := new(Error)
	for name, t := range d.members("an error", t) {
		switch name {
		case "code":
			e.Code = Code(d.text("a code", t))
		case "message":
			e.Message = d.text("a message", t)
		default:
			d.skip(t)
		}
	}
	return e
}

// branch reads [[from, to, ...], key, node, ...]. A key that is inside a span and is not
// listed is absent. Spans and keys both ascend, so one pass can put the absent ranges
// and the present keys into the graph in order.
func (d *decoder) branch(t token) *graph.Graph {
	g := new(graph.Graph)
	var spans []string // pairs of bounds, of the spans or parts of spans not yet put into g
	// putAbsentBelow puts the parts of the spans that are below k into g, and skips k itself.
	putAbsentBelow := func(k string) {
		for len(spans) >= 2 && spans[0] <= k {
			g.PutAt(nil, graph.Range(spans[0], min(k, spans[1]), 0))
			if k < spans[1] {
				spans[0] = key.After(k)
				return
			}
			spans = spans[2:]
		}
	}
	first := true
	for t := range d.list("a branch", t) {
		if first {
			for t := range d.list("a list of spans", t) {
				spans = append(spans, d.end(t))
			}
			first = false
			if len(spans)%2 != 0 {
				d.reject(errors.New("the bounds of spans come in pairs"))
			}
			continue
		}
		k := d.text("a key", t)
		d.reject(key.Check(k))
		putAbsentBelow(k)
		t = d.next()
		switch t.kind {
		case endToken:
			if d.fatal == nil {
				d.fatal = fmt.Errorf("the key %.80q has no value", k)
			}
		case listToken:
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: d.branch(t)})
		default:
			g.PutAt(nil, graph.Leaf(k, d.value(t), 0))
		}
	}
	putAbsentBelow(key.Max)
	return g
}

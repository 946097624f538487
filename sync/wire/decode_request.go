package wire

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// DecodeRequests reads a client's message: one request, or a list of them. A
// request that is malformed has its Err set and does not affect the others; of
// those without an id, only the first is returned. An error means that none can
// be trusted.
func (c Codec) DecodeRequests(message []byte) (requests []Request, err error) {
	d := c.decoder(message)
	if t := d.next(); t.kind == mapToken {
		requests = append(requests, d.request(t))
	} else {
		anonymous := false
		for t := range d.list("a request or a list of requests", t) {
			if t.kind != mapToken {
				d.expected("a request", t)
				return nil, &Error{BadRequest, "malformed message: " + d.wrong.Error()}
			}
			if r := d.request(t); r.ID != 0 || !anonymous {
				requests, anonymous = append(requests, r), anonymous || r.ID == 0
			}
		}
	}
	if err := d.finish(); err != nil {
		return nil, err
	}
	return requests, nil
}

// request refuses members that it does not know: one that a later version adds,
// such as a condition, must not be ignored silently.
func (d *decoder) request(t token) (r Request) {
	var hasQuery, hasWrite bool
	var cause error
	for name, t := range d.members("a request", t) {
		code := BadRequest
		switch name {
		case "op":
			r.Op = Op(d.text("op", t))
		case "id":
			r.ID = uint64(d.number("an id", t, 1))
		case "resume":
			r.Resume = ResumeToken(d.text("resume", t))
		case "client":
			r.Once.Client = d.text("client", t)
			d.refuse(CheckClient(r.Once.Client))
		case "auth":
			r.Auth = d.text("auth", t)
		case "seq":
			r.Once.Seq = uint64(d.number("seq", t, 1))
		case "after":
			r.Once.After = uint64(d.number("after", t, 0))
		case "query":
			r.Query = d.query(t)
			hasQuery = true
			code = BadQuery
			if errors.Is(d.wrong, errManyNodes) {
				code = TooLarge
			}
		case "write":
			r.Write = d.write(t)
			hasWrite = true
			code = BadWrite
		default:
			d.unknown(name, "a request", t)
		}
		if d.wrong != nil && cause == nil {
			cause = &Error{code, fmt.Sprintf("in the member %.40q: %v", name, d.wrong)}
		}
	}
	d.wrong = nil
	needsQuery := r.Op == OpRead || r.Op == OpWatch
	switch {
	case cause != nil:
		r.Err = cause
	case !slices.Contains([]Op{OpHello, OpRead, OpWrite, OpWatch, OpUnwatch}, r.Op):
		r.Err = &Error{BadRequest, fmt.Sprintf("op must be hello, read, write, watch or unwatch, not %.40q", r.Op)}
	case r.ID == 0:
		r.Err = &Error{BadRequest, fmt.Sprintf("a %s needs an id", r.Op)}
	case hasQuery != needsQuery:
		r.Err = &Error{BadRequest, "a read or a watch needs a query, and nothing else takes one"}
	case hasWrite != (r.Op == OpWrite):
		r.Err = &Error{BadRequest, "a write needs a member write, and nothing else takes one"}
	case r.Resume != "" && (r.Op == OpRead || r.Op == OpUnwatch):
		r.Err = &Error{BadRequest, "only a hello, a watch or a write takes resume"}
	case r.Auth != "" && r.Op != OpHello:
		r.Err = &Error{BadRequest, "only a hello takes auth"}
	case r.Once != (Once{}) && (r.Op != OpHello || r.Once.Client == "" || r.Once.After != 0) && (r.Op != OpWrite || r.Once.Client != "" || r.Once.After >= r.Once.Seq):
		r.Err = &Error{BadRequest, "a hello takes client and seq, and a write takes seq and a lower after"}
	default:
		r.Err = cmp.Or(r.Query.Check(), r.Write.Check())
	}
	return r
}

func (d *decoder) unknown(name, in string, t token) {
	d.refuse(fmt.Errorf("%s has no member %.40q", in, name))
	d.skip(t)
}

// A node can take one byte in a message, and takes over a hundred in memory.
const maxQueryNodes = 1 << 20

var errManyNodes = fmt.Errorf("the queries of one message have more than %d nodes; send them in parts", maxQueryNodes)

func (d *decoder) query(t token) (q query.Query) {
	for t := range d.list("a query, which is a list of nodes", t) {
		d.nodes++
		if d.nodes > maxQueryNodes {
			d.refuse(errManyNodes)
		}
		if d.wrong != nil {
			d.skip(t)
			continue
		}
		n := query.Node{Sum: 1}
		for name, t := range d.members("a query node", t) {
			switch name {
			case "key":
				n.Key = d.text("a key", t)
			case "end":
				n.End = d.end(t)
				if n.End == "" {
					d.refuse(errors.New(`a range cannot end at ""`))
				}
			case "count":
				n.Count = int(d.number("a count", t, math.MinInt64))
			case "children":
				n.Children = d.query(t)
				n.Exists = len(n.Children) == 0
			default:
				d.unknown(name, "a query node", t)
			}
		}
		q = append(q, n)
	}
	return q
}

func (d *decoder) write(t token) (w graph.Write) {
	for name, t := range d.members("a write", t) {
		if name == "if" {
			w = w.If(graph.Clock(d.number("a clock", t, 0)))
			continue
		}
		if w.Op != graph.OpKeep {
			d.refuse(fmt.Errorf("a write has one operation, not %s and %.40s", opNames[w.Op], name))
		}
		w.Op = graph.Op(max(0, slices.Index(opNames[:], name)))
		switch w.Op {
		case graph.OpMerge, graph.OpReplace:
			w.Children = map[string]graph.Write{}
			for k, t := range d.members("a map of children", t) {
				if _, twice := w.Children[k]; twice {
					d.repeated(k)
				}
				w.Children[k] = d.write(t)
			}
		case graph.OpSet, graph.OpIncrement:
			w.Value = d.value(t)
		case graph.OpDelete:
			if !t.value.Bool() {
				d.expected("true after delete", t)
			}
		default:
			d.unknown(name, "a write", t)
		}
	}
	return w
}

func (d *decoder) value(t token) (v graph.Value) {
	if t.kind == scalarToken {
		return t.value
	}
	members := 0
	for name, t := range d.members("a value", t) {
		var err error
		members++
		switch name {
		case "link":
			var path key.Path
			for t := range d.list("a path, which is a list of keys", t) {
				path = append(path, d.text("a key", t))
			}
			v = graph.Link(path...)
		case "json":
			v, err = graph.ParseValue([]byte(d.text("json", t)))
		case "bytes":
			var b []byte
			b, err = base64.StdEncoding.DecodeString(d.text("bytes", t))
			v = graph.Bytes(b)
		default:
			d.unknown(name, "a value", t)
		}
		d.refuse(err)
	}
	if members != 1 {
		d.refuse(errors.New("a value that is a map has one member: link, json or bytes"))
	}
	return v
}

// DecodeFrame reads a server's message. It skips members that it does not know.
func (c Codec) DecodeFrame(message []byte) (*Frame, error) {
	d, f := c.decoder(message), new(Frame)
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
			// Bounded, so that neither it nor a few times it overflows.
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
			p.Err = new(Error)
			for name, t := range d.members("an error", t) {
				switch name {
				case "code":
					p.Err.Code = Code(d.text("a code", t))
				case "message":
					p.Err.Message = d.text("a message", t)
				default:
					d.skip(t)
				}
			}
		default:
			d.skip(t)
		}
	}
	if p == (Part{ID: p.ID}) {
		d.refuse(errors.New("a part needs a result, a change, written or an error"))
	}
	return p
}

func (d *decoder) branch(t token) *graph.Graph {
	g := new(graph.Graph)
	var spans []string // what is left of them, in pairs
	// absentBelow records the keys below k that the spans say are absent.
	absentBelow := func(k string) {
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
				d.refuse(errors.New("the bounds of spans come in pairs"))
			}
			continue
		}
		k := d.text("a key", t)
		d.refuse(key.Check(k))
		absentBelow(k)
		t = d.next()
		switch t.kind {
		case endToken:
			d.broken = cmp.Or(d.broken, fmt.Errorf("the key %.80q has no value", k))
		case listToken:
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: d.branch(t)})
		default:
			g.PutAt(nil, graph.Leaf(k, d.value(t), 0))
		}
	}
	absentBelow(key.Max)
	return g
}

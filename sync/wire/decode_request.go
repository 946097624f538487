package wire

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// DecodeRequests reads a client's message: one request, or a list of them. A
// malformed request has its Err set and does not affect the others. Of the requests
// without an id, only the first is returned. An error means that no request in the
// message can be trusted.
func (c Codec) DecodeRequests(message []byte) (requests []Request, err error) {
	d := c.decoder(message)
	if t := d.next(); t.kind == mapToken {
		requests = append(requests, d.request(t))
	} else {
		sawMissingID := false
		for t := range d.list("a request or a list of requests", t) {
			if t.kind != mapToken {
				d.expected("a request", t)
				return nil, &Error{BadRequest, "malformed message: " + d.invalid.Error()}
			}
			r := d.request(t)
			if r.ID == 0 {
				if sawMissingID {
					continue
				}
				sawMissingID = true
			}
			requests = append(requests, r)
		}
	}
	if err := d.finish(); err != nil {
		return nil, err
	}
	return requests, nil
}

// request reads one request. It rejects unknown members, because a member that a later
// version adds, such as a condition, must not be ignored silently.
func (d *decoder) request(t token) (r Request) {
	var hasQuery, hasWrite bool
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
			d.reject(CheckClient(r.Once.Client))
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
			if errors.Is(d.invalid, errTooManyNodes) {
				code = TooLarge
			}
		case "write":
			r.Write = d.write(t)
			hasWrite = true
			code = BadWrite
		default:
			d.unknownMember(name, "a request", t)
		}
		if d.invalid != nil && r.Err == nil {
			r.Err = &Error{code, fmt.Sprintf("in the member %.40q: %v", name, d.invalid)}
		}
	}
	d.invalid = nil // The next request starts without an error.
	if r.Err == nil {
		r.Err = r.check(hasQuery, hasWrite)
	}
	return r
}

// check returns an error if r's members do not suit its operation, or if its query or
// its write is malformed.
func (r *Request) check(hasQuery, hasWrite bool) error {
	needsQuery := r.Op == OpRead || r.Op == OpWatch
	switch {
	case !slices.Contains([]Op{OpHello, OpRead, OpWrite, OpWatch, OpUnwatch}, r.Op):
		return &Error{BadRequest, fmt.Sprintf("op must be hello, read, write, watch or unwatch, not %.40q", r.Op)}
	case r.ID == 0:
		return &Error{BadRequest, fmt.Sprintf("a %s needs an id", r.Op)}
	case hasQuery != needsQuery:
		return &Error{BadRequest, "a read or a watch needs a query, and nothing else takes one"}
	case hasWrite != (r.Op == OpWrite):
		return &Error{BadRequest, "a write needs a member write, and nothing else takes one"}
	case r.Resume != "" && (r.Op == OpRead || r.Op == OpUnwatch):
		return &Error{BadRequest, "only a hello, a watch or a write takes resume"}
	case r.Auth != "" && r.Op != OpHello:
		return &Error{BadRequest, "only a hello takes auth"}
	case !r.Once.validFor(r.Op):
		return &Error{BadRequest, "a hello takes client and seq, and a write takes seq and a lower after"}
	}
	if err := r.Query.Check(); err != nil {
		return err
	}
	return r.Write.Check()
}

// validFor reports whether a request with the operation op may carry o.
func (o Once) validFor(op Op) bool {
	switch {
	case o == Once{}:
		return true
	case op == OpHello:
		return o.Client != "" && o.After == 0
	case op == OpWrite:
		return o.Client == "" && o.After < o.Seq
	}
	return false
}

// maxQueryNodes bounds the memory of a decoded message. A query node can take as little
// as one byte in the message, but takes over a hundred in memory.
const maxQueryNodes = 1 << 20

var errTooManyNodes = fmt.Errorf("the queries of one message have more than %d nodes; send them in parts", maxQueryNodes)

func (d *decoder) query(t token) (q query.Query) {
	for t := range d.list("a query, which is a list of nodes", t) {
		d.queryNodes++
		if d.queryNodes > maxQueryNodes {
			d.reject(errTooManyNodes)
		}
		if d.invalid != nil {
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
					d.reject(errors.New(`a range cannot end at ""`))
				}
			case "count":
				n.Count = int(d.number("a count", t, math.MinInt64))
			case "children":
				n.Children = d.query(t)
				n.Exists = len(n.Children) == 0
			default:
				d.unknownMember(name, "a query node", t)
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
			d.reject(fmt.Errorf("a write has one operation, not %s and %.40s", opNames[w.Op], name))
		}
		w.Op = graph.OpKeep
		if i := slices.Index(opNames[:], name); i >= 0 {
			w.Op = graph.Op(i)
		}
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
			d.unknownMember(name, "a write", t)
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
			d.unknownMember(name, "a value", t)
		}
		d.reject(err)
	}
	if members != 1 {
		d.reject(errors.New("a value that is a map has one member: link, json or bytes"))
	}
	return v
}

package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"

	textclient "github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/sync/wire"
)

// HandleJob sets the job for a kind of forwarded write. Call it before the node is used. Other
// programs use [Node.Define].
func (n *Node) HandleJob(kind string, job write.Job) { n.jobs[kind] = job }

// A forwardHeader gives the kind and the author of a forwarded write.
type forwardHeader struct {
	Kind string `json:"kind"`
	// History identifies the sender's log. The clocks in the write's conditions refer to that log.
	History text.History `json:"history"`
	// Client is false for the program's own writes. Claims is null for a client without a token.
	Client bool            `json:"client"`
	Claims json.RawMessage `json:"claims"`
	// TypedClaims are the same claims with their types. The first release sends only Claims.
	TypedClaims []byte `json:"typedClaims,omitempty"`
	// Ruled is set if the sender's rules apply to the client.
	Ruled bool `json:"ruled"`
}

// setClaims puts the claims of a viewer into the header. The viewer has made sure that
// they can be encoded.
func (h *forwardHeader) setClaims(userClaims map[string]any) {
	if userClaims == nil {
		return
	}
	h.Claims, _ = json.Marshal(userClaims)
	h.TypedClaims, _ = claims.Encode(userClaims)
}

// claims returns nil for a client without a token.
func (h *forwardHeader) claims() (access.Claims, error) {
	var decoded any
	var err error
	if h.TypedClaims != nil {
		decoded, err = claims.Decode(h.TypedClaims)
	} else {
		decoded, err = claims.ParseJSON(h.Claims)
	}
	object, _ := decoded.(map[string]any)
	return object, err
}

// A forwardedWrite is a write that another node carries out.
type forwardedWrite struct{ relayed *text.Relayed }

// JobForwarder returns the function that forwards a kind of write. Other programs use
// [Node.Forwarder].
func (n *Node) JobForwarder(kind string) write.Forwarder {
	return func(ctx context.Context, author *write.Author, payload func() string) write.Forwarded {
		if f := n.forward(ctx, author, kind, payload); f != nil {
			return f
		}
		return nil
	}
}

// forward sends a write to the writer. It returns nil if this node is the writer.
func (n *Node) forward(ctx context.Context, author *write.Author, kind string, payload func() string) *forwardedWrite {
	if !n.options.Copies() {
		return nil
	}
	if refusal := n.Refusal(); refusal != nil && !n.Writes() {
		return &forwardedWrite{failedRelay(refusal)}
	}
	relayed := n.Relay(ctx, func() string {
		h := forwardHeader{Kind: kind, Client: author.Claims != nil, Ruled: author.Permit != nil}
		h.History, _ = text.HistoryOf(n.Snapshot().View()) // On failure, the writer refuses the wrong history.
		if h.Client {
			h.setClaims(author.Claims())
		}
		encoded, _ := json.Marshal(h) // The header holds only strings, numbers and valid JSON.
		return fmt.Sprintf(`forward dateline="" (%s %s)`, textclient.AppendQuote(nil, string(encoded)), textclient.AppendQuote(nil, payload()))
	})
	if relayed == nil {
		return nil
	}
	return &forwardedWrite{relayed}
}

// Done is closed once Result would not block.
func (f *forwardedWrite) Done() <-chan struct{} { return f.relayed.Done }

// Result returns the job's result, once this node's copy shows the job's effects.
func (f *forwardedWrite) Result() (result string, err error) {
	<-f.relayed.Done
	if f.relayed.Err != nil {
		return "", wire.Unavailable.Errorf("%v", f.relayed.Err)
	}
	var code string
	err = protocol.Catch(func() {
		l := protocol.NewLexer(f.relayed.Body, 1)
		code = l.Quoted("a code").Text
		result = l.Quoted("a result").Text
	})
	if code != "" {
		return "", &wire.Error{Code: wire.Code(code), Message: result}
	}
	return result, err
}

// Wait returns the result as a clock.
func (f *forwardedWrite) Wait() (graph.Clock, error) {
	result, err := f.Result()
	if err != nil {
		return 0, err
	}
	clock, err := strconv.ParseUint(result, 10, 64)
	return graph.Clock(clock), err
}

// Accept is the [text.Forwarder] of the node. It starts a write that another node has forwarded.
// The returned function waits, and gives an error's code and message, or no code and the result.
func (n *Node) Accept(ctx context.Context, encoded, payload string) func() (code, result string) {
	wait, err := n.accept(ctx, encoded, payload)
	return func() (code, result string) {
		if err == nil {
			result, err = wait()
		}
		if err != nil {
			return string(wire.ErrorOf(err).Code), err.Error()
		}
		return "", result
	}
}

// accept checks that the sender's log is a prefix of this node's, and starts the job. If this node
// is not the writer either, it forwards the write again.
func (n *Node) accept(ctx context.Context, encoded, payload string) (func() (string, error), error) {
	var h forwardHeader
	if err := json.Unmarshal([]byte(encoded), &h); err != nil || n.jobs[h.Kind] == nil {
		return nil, wire.Unavailable.Errorf("the server that writes does not understand a write of the kind %.40q; it may be of an earlier version", h.Kind)
	}
	if err := n.Await(ctx, h.History.Clock); err != nil {
		return nil, err
	}
	if same, err := h.History.LeadsTo(n.Snapshot().View()); !same {
		return nil, cmp.Or(err, wire.Unavailable.Errorf("the server holds another history than the one that writes, and will be rebuilt"))
	}
	author, err := n.authorOf(&h)
	if err != nil {
		return nil, err
	}
	if f := n.forward(ctx, author, h.Kind, func() string { return payload }); f != nil {
		return f.Result, nil
	}
	return n.jobs[h.Kind](ctx, author, payload), nil
}

// authorOf returns the author of a forwarded write, under this server's rules.
func (n *Node) authorOf(h *forwardHeader) (*write.Author, error) {
	if !h.Client {
		return write.Program(), nil
	}
	viewer, err := n.viewerOf(h)
	if err != nil {
		return nil, wire.Unavailable.Errorf("the server that writes does not take the user: %v", err)
	}
	author := viewer.Author()
	if h.Ruled && author.Permit == nil {
		return nil, wire.Unavailable.Errorf("rules apply to the user here, but not on the server that writes; give both the same configuration")
	}
	return author, nil
}

func (n *Node) viewerOf(h *forwardHeader) (*access.Viewer, error) {
	userClaims, err := h.claims()
	if err != nil {
		return nil, err
	}
	return n.gate.Assume(userClaims)
}

package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

const writeJob = "write"

// Write is [tree.Tree.Write] on the node that writes.
func (n *Node) Write(ctx context.Context, w graph.Write) live.Commit {
	if !n.Writes() && w.Check() == nil {
		if f := n.forward(ctx, writeJob, func() string { return treeWrite{Write: w}.encode() }); f != nil {
			return f
		}
	}
	return n.Tree.Write(ctx, w)
}

// WriteOnce is [tree.Tree.WriteOnce] on the node that writes.
func (n *Node) WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) live.Commit {
	f := n.forward(ctx, writeJob, func() string {
		refusal := w.Check()
		if admit != nil {
			refusal = cmp.Or(admit(), refusal)
		}
		if refusal != nil {
			return treeWrite{Once: once, Refusal: wire.ErrorOf(refusal)}.encode()
		}
		return treeWrite{Write: w, Once: once}.encode()
	})
	if f != nil {
		return f
	}
	return n.Tree.WriteOnce(ctx, w, once, admit)
}

func (n *Node) writeForwarded(ctx context.Context, payload string) func() (string, error) {
	w, err := decodeTreeWrite(payload)
	var commit live.Commit
	switch {
	case err != nil:
		return func() (string, error) { return "", err }
	case w.Once.Seq == 0:
		commit = n.Tree.Write(ctx, w.Write)
	case w.Refusal == nil:
		commit = n.Tree.WriteOnce(ctx, w.Write, w.Once, nil)
	default:
		commit = n.Tree.WriteOnce(ctx, w.Write, w.Once, func() error { return w.Refusal })
	}
	return func() (string, error) {
		clock, err := commit.Wait()
		return fmt.Sprint(uint64(clock)), err
	}
}

// A treeWrite travels as a line of JSON, and then the write as a request in MessagePack.
type treeWrite struct {
	Once wire.Once `json:"once"`
	// Refusal is the answer, which has yet to be recorded.
	Refusal *wire.Error `json:"refusal,omitempty"`
	Write   graph.Write `json:"-"`
}

func (w treeWrite) encode() string {
	line, _ := json.Marshal(w) // strings and numbers cannot fail
	return string(wire.MessagePack.AppendRequests(append(line, '\n'), wire.Request{Op: wire.OpWrite, ID: 1, Write: w.Write}))
}

func decodeTreeWrite(payload string) (w treeWrite, _ error) {
	line, message, _ := strings.Cut(payload, "\n")
	requests, err := wire.MessagePack.DecodeRequests([]byte(message))
	err = errors.Join(err, json.Unmarshal([]byte(line), &w))
	if err != nil || len(requests) != 1 {
		return w, wire.BadRequest.Errorf("the forwarded write cannot be read: %v", err)
	}
	w.Write = requests[0].Write
	return w, requests[0].Err
}

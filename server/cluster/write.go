package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// writeJob is the kind of job that carries a request.
const writeJob = "write"

// Apply has a request carried out by the server that writes, which may be this one. The request
// must not be a draft or a trial, whose functions and times cannot be sent to another server.
// Other programs use [Node.Write].
func (n *Node) Apply(ctx context.Context, r write.Request) live.Commit {
	// A refused request is forwarded only if it is numbered, so that the writer records the refusal.
	if r.Author != nil && (r.Refusal == nil || r.IsNumbered()) {
		f := n.forward(ctx, r.Author, writeJob, func() string { return encodeRequest(r) })
		if f != nil {
			return f
		}
	}
	return n.Tree.Apply(ctx, r)
}

// applyForwarded is the job for requests. Its result is the write's clock.
func (n *Node) applyForwarded(ctx context.Context, author *write.Author, payload string) func() (string, error) {
	r, err := decodeRequest(author, payload)
	if err != nil {
		return func() (string, error) { return "", err }
	}
	commit := n.Tree.Apply(ctx, r)
	return func() (string, error) {
		clock, err := commit.Wait()
		return strconv.FormatUint(uint64(clock), 10), err
	}
}

// A request is sent as a requestHeader in one line of JSON, and then its write as a message in
// MessagePack.
type requestHeader struct {
	Once wire.Once `json:"once"`
	// Refusal is the answer to a numbered write that the sender has refused.
	Refusal *wire.Error `json:"refusal,omitempty"`
}

func encodeRequest(r write.Request) string {
	header := requestHeader{Once: r.Once}
	if refusal := r.Refused(); refusal != nil {
		header.Refusal = wire.ErrorOf(refusal)
		r.Write = graph.Write{}
	}
	line, _ := json.Marshal(header) // Strings and numbers always have a JSON form.
	return string(wire.MessagePack.AppendRequests(append(line, '\n'), wire.Request{Op: wire.OpWrite, ID: 1, Write: r.Write}))
}

func decodeRequest(author *write.Author, payload string) (write.Request, error) {
	line, message, _ := strings.Cut(payload, "\n")
	var header requestHeader
	decoded, err := wire.MessagePack.DecodeRequests([]byte(message))
	headerErr := json.Unmarshal([]byte(line), &header)
	err = errors.Join(err, headerErr)
	if err != nil || len(decoded) != 1 {
		return write.Request{}, wire.BadRequest.Errorf("the forwarded write cannot be read: %v", err)
	}
	r := write.Request{Author: author, Write: decoded[0].Write, Once: header.Once}
	if header.Refusal != nil {
		r.Refusal = header.Refusal
	}
	return r, decoded[0].Err
}

package text

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// Limits on the text of a request. A restore holds up to a million primitives.
const (
	maxRequestBytes = 32 << 20
	maxRestoreBytes = 1 << 30
)

// An requestReader cuts a stream into requests.
type requestReader struct {
	from            io.Reader
	limit           int  // on any request but a restore or a forward
	unauthenticated bool // the peer has not been let in
	buffer          []byte
	unread          []byte
	err             error
	line            int // on which the next request starts
}

func newRequestReader(from io.Reader, limit int) *requestReader {
	return &requestReader{from: from, limit: limit, buffer: make([]byte, 32<<10), line: 1}
}

// next returns the next request. One that is too long is skipped, and comes back
// as its start with err set. The last needs no newline.
func (in *requestReader) next() (*request, error) {
	var framer text.Framer
	var held []byte
	r := &request{line: in.line}
	for ended := false; !ended; {
		if len(in.unread) == 0 {
			if errors.Is(in.err, io.EOF) && len(held) > 0 {
				break
			} else if in.err != nil {
				return nil, in.err
			}
			var n int
			n, in.err = in.from.Read(in.buffer)
			in.unread = in.buffer[:n]
		}
		var n int
		n, ended = framer.Scan(in.unread)
		part := in.unread[:n]
		in.unread = in.unread[n:]
		in.line = in.line + bytes.Count(part, []byte("\n"))
		r.size = r.size + n
		switch {
		case ended && held == nil:
			held = part
		case r.err == nil:
			held = append(held, part...)
		}
		if limit := in.limitFor(held); r.err == nil && r.size > limit {
			held = bytes.Clone(held[:1024])
			r.err = protocol.TooBig.Errorf("the request on line %d has more than %d bytes; send it in parts", r.line, limit)
		}
	}
	r.text = strings.TrimPrefix(string(held), "\ufeff")
	return r, nil
}

var restoreVerb = regexp.MustCompile(`^(?i)\x{feff}?\s*(restore|forward)\b`)

func (in *requestReader) limitFor(start []byte) int {
	if in.unauthenticated {
		return maxUnauthenticatedBytes
	}
	if len(start) > in.limit && restoreVerb.Match(start[:1024]) {
		return maxRestoreBytes
	}
	return in.limit
}

// httpRequest matches the first line from a browser. Any page can make one post
// to this port, and the lines of its body must not be taken for requests.
var httpRequest = regexp.MustCompile(`^[A-Z]+ /`)

var errHTTP = errors.New("the peer speaks HTTP")

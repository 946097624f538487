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

// A requestReader splits a stream into requests.
type requestReader struct {
	from            io.Reader
	limit           int  // on the size of any request but a restore or a forward
	unauthenticated bool // the guard has not accepted the peer
	buffer          []byte
	unread          []byte // the part of buffer that no request has taken yet
	err             error  // from the last read, reported once unread is empty
	line            int    // the line on which the next request starts
}

func newRequestReader(from io.Reader, limit int) *requestReader {
	return &requestReader{from: from, limit: limit, buffer: make([]byte, 32<<10), line: 1}
}

// next returns the next request. The last request of the stream needs no newline. A
// request that is too long is read to its end, but returned with only its start, and with
// its err set.
func (in *requestReader) next() (*request, error) {
	var framer text.Framer
	var held []byte
	r := &request{line: in.line}
	for ended := false; !ended; {
		if len(in.unread) == 0 {
			if errors.Is(in.err, io.EOF) && len(held) > 0 {
				break
			}
			if in.err != nil {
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
		in.line += bytes.Count(part, []byte("\n"))
		r.size += n
		switch {
		case ended && held == nil:
			held = part // The whole request is in the buffer, so it needs no copy here.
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

// limitFor returns the size limit of the request that begins with start.
func (in *requestReader) limitFor(start []byte) int {
	if in.unauthenticated {
		return maxUnauthenticatedBytes
	}
	if len(start) > in.limit && restoreVerb.Match(start[:1024]) {
		return maxRestoreBytes
	}
	return in.limit
}

// httpRequest matches the first line of an HTTP request. Any web page can make a browser
// post to this port, and the lines of the body must not be taken for requests.
var httpRequest = regexp.MustCompile(`^[A-Z]+ /`)

var errHTTP = errors.New("the peer speaks HTTP")

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/transform"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/query/jsonform/bom"
)

// newScript returns a script as UTF-8 with LF line ends, whether it was saved with a byte-order
// mark, as UTF-16 or with CRLF. Lines and columns stay as the user's editor shows them.
func newScript(in io.Reader, warnings io.Writer) io.Reader {
	return transform.NewReader(in, transform.Chain(bom.Decoder(), &scriptCleaner{warnings: warnings}))
}

// A scriptCleaner turns CRLF into LF, and detects encodings and line ends that it cannot convert.
type scriptCleaner struct {
	transform.NopResetter
	warnings    io.Writer // nil after the first warning
	lines, size int       // how many lines and bytes have been consumed
	firstLine   text.Framer
}

var (
	errUnmarkedUTF16 = errors.New("the script looks like UTF-16 or UTF-32; save it as UTF-8, or as UTF-16 with a byte-order mark")
	errBareCR        = errors.New("the script's lines end with CR alone; save it with LF or CRLF")
)

func (s *scriptCleaner) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	if s.size < 2 && bytes.IndexByte(src[:min(len(src), 2-s.size)], 0) >= 0 {
		return 0, 0, errUnmarkedUTF16
	}
	if len(src) > len(dst) {
		src = src[:len(dst)]
		atEOF = false
		err = transform.ErrShortDst
	}
	if pending := incompleteSuffix(src); !atEOF && pending > 0 {
		src = src[:len(src)-pending]
		if err == nil {
			err = transform.ErrShortSrc
		}
	}
	for line := range bytes.Lines(src) {
		if s.lines == 0 && s.endsRequestWithCR(line) {
			return 0, 0, errBareCR
		}
		// Bytes that are not UTF-8 are legal, as in the dump of a bytestring, so this only warns.
		if s.warnings != nil && !utf8.Valid(line) {
			fmt.Fprintf(s.warnings, "winnow: warning: line %d is not UTF-8, and its bytes are taken as they are; if it is text, save the script as UTF-8\n", s.lines+1)
			s.warnings = nil
		}
		written += copy(dst[written:], line)
		if bytes.HasSuffix(line, []byte("\r\n")) {
			written--
			dst[written-1] = '\n'
		}
		if line[len(line)-1] == '\n' {
			s.lines++
		}
	}
	s.size += len(src)
	return written, len(src), err
}

// endsRequestWithCR scans the next part of the first line, and reports whether a bare CR ends a
// request in it. Such a script is refused rather than converted, because a CR in its strings
// could be either data or a line end.
func (s *scriptCleaner) endsRequestWithCR(part []byte) bool {
	for len(part) > 0 {
		_, rest, _ := bytes.Cut(part, []byte("\r"))
		s.firstLine.Scan(part[:len(part)-len(rest)])
		if len(rest) > 0 && rest[0] != '\r' && rest[0] != '\n' {
			// A copy of the framer tells whether a newline would end the request here.
			probe := s.firstLine
			if _, ended := probe.Scan([]byte("\n")); ended {
				return true
			}
		}
		part = rest
	}
	return false
}

// incompleteSuffix counts the last bytes of b whose meaning depends on what follows: a CR,
// or a part of a character.
func incompleteSuffix(b []byte) int {
	for n := 1; n < utf8.UTFMax && n <= len(b); n++ {
		if tail := b[len(b)-n:]; string(tail) == "\r" || !utf8.FullRune(tail) {
			return n
		}
	}
	return 0
}

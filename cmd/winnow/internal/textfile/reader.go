package textfile

import (
	"errors"
	"io"
)

// maxHeld keeps a quote that is never closed from drawing a whole file into memory.
const maxHeld = 64 << 20

// ErrTooLong is returned when too much is read between calls of [Reader.Release].
var ErrTooLong = errors.New("one row or value goes on for more than 64 MiB")

// A Reader is one pass over a [File].
type Reader struct {
	text io.Reader
	read int64 // the bytes read in all
	held int64 // the bytes read since the last Release

	counting    bool    // CountLines has been called
	newlines    []int64 // the offsets of the newlines that LineAt has not passed
	linesPassed int
}

func (r *Reader) Read(p []byte) (int, error) {
	if r.held > maxHeld {
		return 0, ErrTooLong
	}
	n, err := r.text.Read(p)
	for i := 0; r.counting && i < n; i++ {
		if p[i] == '\n' {
			r.newlines = append(r.newlines, r.read+int64(i))
		}
	}
	r.read += int64(n)
	r.held += int64(n)
	return n, err
}

// Release tells the reader that the caller no longer holds what it has read in memory.
func (r *Reader) Release() { r.held = 0 }

// CountLines makes LineAt work. It must come before the first Read.
func (r *Reader) CountLines() *Reader {
	r.counting = true
	return r
}

// LineAt returns the line of an offset in the text. Offsets must not decrease.
func (r *Reader) LineAt(offset int64) int {
	for len(r.newlines) > 0 && r.newlines[0] < offset {
		r.newlines = r.newlines[1:]
		r.linesPassed++
	}
	return r.linesPassed + 1
}

package bom

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// Decoder returns a transformer that drops a byte-order mark and, if the mark says
// UTF-16, converts the text to UTF-8. Other text passes unchanged, so that its reader
// can report invalid bytes. Unlike the decoder in x/text, this one fails on invalid
// UTF-16 rather than replacing it.
func Decoder() transform.Transformer { return new(decoder) }

type decoder struct {
	started bool
	order   binary.ByteOrder // nil unless the text is UTF-16
}

func (d *decoder) Reset() { *d = decoder{} }

func (d *decoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	if !d.started {
		switch {
		case bytes.HasPrefix(src, []byte("\xff\xfe")):
			d.order = binary.LittleEndian
			read = 2
		case bytes.HasPrefix(src, []byte("\xfe\xff")):
			d.order = binary.BigEndian
			read = 2
		case bytes.HasPrefix(src, []byte("\ufeff")):
			read = 3
		case len(src) < 3 && !atEOF && (len(src) == 0 || src[0] >= utf8.RuneSelf):
			return 0, 0, transform.ErrShortSrc
		}
		d.started = true
	}
	if d.order == nil {
		written, n, err := transform.Nop.Transform(dst, src[read:], atEOF)
		return written, read + n, err
	}
	for read < len(src) {
		r, size, err := d.next(src[read:], atEOF)
		if err != nil {
			return written, read, err
		}
		if written+utf8.RuneLen(r) > len(dst) {
			return written, read, transform.ErrShortDst
		}
		written += utf8.EncodeRune(dst[written:], r)
		read += size
	}
	return written, read, nil
}

// next decodes the first character of UTF-16 text, and returns its size in bytes.
func (d *decoder) next(units []byte, atEOF bool) (r rune, size int, _ error) {
	size = 2
	if len(units) >= size {
		r = rune(d.order.Uint16(units))
		if !utf16.IsSurrogate(r) {
			return r, size, nil
		}
		size = 4
	}
	switch {
	case len(units) < size && !atEOF:
		return 0, 0, transform.ErrShortSrc
	case size == 2:
		return 0, 0, errors.New("the input ends in the middle of a UTF-16 character")
	case len(units) >= size:
		if whole := utf16.DecodeRune(r, rune(d.order.Uint16(units[2:]))); whole != utf8.RuneError {
			return whole, size, nil
		}
	}
	return 0, 0, fmt.Errorf("%U is half of a UTF-16 surrogate pair", r)
}

// Marked reports whether text starts with the mark of UTF-8 or UTF-16.
func Marked(text []byte) bool {
	return bytes.HasPrefix(text, []byte("\ufeff")) || bytes.HasPrefix(text, []byte("\xff\xfe")) || bytes.HasPrefix(text, []byte("\xfe\xff"))
}

// Wide reports whether text looks like UTF-16 or UTF-32 without a mark: one of its
// first two bytes is zero.
func Wide(text []byte) bool { return bytes.IndexByte(text[:min(2, len(text))], 0) >= 0 }

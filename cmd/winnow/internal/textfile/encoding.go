package textfile

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"

	"github.com/winnow-sync/winnow/query/jsonform/bom"
)

// chooseDecoder sets f.decoder from the byte-order mark, or else from the encoding that the
// user has named, or else from the content.
func (f *File) chooseDecoder(ctx context.Context, name string) error {
	head, err := io.ReadAll(io.LimitReader(f.rawReader(ctx), 4))
	if err != nil {
		return err
	}
	f.decoder = bom.Decoder
	if name != "" {
		named, err := htmlindex.Get(name)
		if err != nil {
			return fmt.Errorf("--encoding takes a name such as utf-8, utf-16le, windows-1252 or shift_jis, not %q", name)
		}
		if canonical, _ := htmlindex.Name(named); canonical != "utf-8" && !bom.Marked(head) {
			f.decoder = func() transform.Transformer { return named.NewDecoder() }
			return f.checkDecoding(ctx, name)
		}
	}
	switch {
	case string(head) == "PK\x03\x04", string(head) == "\xd0\xcf\x11\xe0", bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return errors.New("the input is a workbook or an archive, not text; save it as CSV, or unpack it")
	case string(head) == "\xff\xfe\x00\x00", bytes.HasPrefix(head, []byte{0, 0}):
		return errors.New("line 1: the input looks like UTF-32; save it as UTF-8")
	case bom.Wide(head):
		likely := "utf-16le"
		if head[0] == 0 {
			likely = "utf-16be"
		}
		return fmt.Errorf("line 1: the input looks like UTF-16 without a byte-order mark; if it is, give --encoding %s", likely)
	case bom.Marked(head) && head[0] != 0xef: // The mark is that of UTF-16.
		if f.Size%2 != 0 {
			return errors.New("the input is UTF-16 that ends in the middle of a character; it may have been cut short")
		}
		return nil
	}
	return f.inferEncoding(ctx, name == "" && !bom.Marked(head))
}

// inferEncoding accepts UTF-8. With mayGuess it also accepts Windows-1252, provided that the
// file has no multi-byte UTF-8 and then reads as Western European text.
func (f *File) inferEncoding(ctx context.Context, mayGuess bool) error {
	var invalid byte      // the first byte that is not UTF-8
	var invalidLine int   // its line, or zero if there is none
	var run int           // how many such bytes have come in a row
	var before, last rune // the two previous characters, read as Windows-1252
	err := eachRune(f.rawReader(ctx), func(line int, r rune, raw []byte) bool {
		switch {
		case r < utf8.RuneSelf:
			run = 0
		case len(raw) > 1:
			mayGuess = false
		default:
			r = charmap.Windows1252.DecodeByte(raw[0])
			if invalidLine == 0 {
				invalidLine, invalid = line, raw[0]
			}
			// Other scripts come out as whole words of accented letters.
			run++
			if run > 3 || r == utf8.RuneError || unicode.IsControl(r) {
				mayGuess = false
			}
		}
		// The letters of other Latin code pages come out as symbols inside words.
		if last >= utf8.RuneSelf && !unicode.IsLetter(last) && unicode.IsLetter(before) && unicode.IsLetter(r) && !strings.ContainsRune("’‘´–—…·°\u00a0\u00ad", last) {
			mayGuess = false
		}
		before, last = last, r
		return mayGuess || invalidLine == 0
	})
	switch {
	case err != nil || invalidLine == 0:
		return err
	case !mayGuess:
		return fmt.Errorf("line %d: the byte 0x%02X is not UTF-8; name the file's encoding, as in --encoding windows-1252, windows-1250, windows-1251 or shift_jis", invalidLine, invalid)
	}
	f.decoder = func() transform.Transformer { return charmap.Windows1252.NewDecoder() }
	f.Guess = fmt.Sprintf("read as Windows-1252, in which line %d has %q; if that is wrong, give --encoding", invalidLine, charmap.Windows1252.DecodeByte(invalid))
	return nil
}

// checkDecoding reports the first line with bytes that the decoder would silently replace.
func (f *File) checkDecoding(ctx context.Context, name string) error {
	var bad error
	err := eachRune(transform.NewReader(f.rawReader(ctx), f.decoder()), func(line int, r rune, _ []byte) bool {
		if r == utf8.RuneError {
			bad = fmt.Errorf("line %d is not valid %s; give another --encoding", line, name)
		}
		return bad == nil
	})
	return errors.Join(err, bad)
}

// eachRune visits each UTF-8 character or invalid byte of text, until visit returns false.
func eachRune(text io.Reader, visit func(line int, r rune, raw []byte) bool) error {
	in := bufio.NewReaderSize(text, 64<<10)
	line := 1
	for {
		chunk, err := in.Peek(in.Size())
		if err != nil && err != io.EOF {
			return err
		}
		rest := chunk
		for len(rest) >= utf8.UTFMax || err != nil && len(rest) > 0 {
			r, size := utf8.DecodeRune(rest)
			if !visit(line, r, rest[:size]) {
				return nil
			}
			rest = rest[size:]
			if r == '\n' {
				line++
			}
		}
		if err != nil {
			return nil //nolint:nilerr // It is the end of the text.
		}
		_, _ = in.Discard(len(chunk) - len(rest)) // This cannot fail, since the bytes are buffered.
	}
}

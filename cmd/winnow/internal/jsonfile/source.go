package jsonfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// The ways to read names that start with $.
const (
	// Plain takes every name as the user's own.
	Plain = "plain"
	// Winnow reads $link, $value, $bytes, $key and $$, as an export writes them.
	Winnow = "winnow"
)

// Options say how to read a file.
type Options struct {
	Lines bool
	// Key is the member that holds each row's key.
	Key string
	// Form is Plain, Winnow, or empty. Empty means Winnow only if the file starts as an export does.
	Form string
	// Note is called with each remark for the user. It may get the same remark more than once.
	Note func(string)
}

// Source returns the records of a file.
func Source(f *textfile.File, o Options) record.Source {
	return func(ctx context.Context, duplicates *record.DuplicateFinder, emit func(record.Record) error) error {
		r := newReader(f.Text(ctx))
		r.Options = o
		r.duplicates = duplicates
		r.emit = func(rec record.Record) error {
			r.text.Release()
			return emit(rec)
		}
		return r.explain(r.readFile())
	}
}

// A reader is one pass over a file.
type reader struct {
	*jsontext.Decoder
	Options
	text          *textfile.Reader
	duplicates    *record.DuplicateFinder
	emit          func(record.Record) error
	notedOperator bool // the user has been told that a name such as $link is kept as a key
}

func newReader(text *textfile.Reader) *reader {
	// The decoder's own check for duplicates would keep every name of a huge object in memory.
	return &reader{Decoder: jsontext.NewDecoder(text.CountLines(), jsontext.AllowDuplicateNames(true)), text: text}
}

func (r *reader) line() int { return r.text.LineAt(r.InputOffset()) }

func (r *reader) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: "+format, append([]any{r.line()}, args...)...)
}

// explain adds the line and advice to a syntax error, and to the error for an overlong value.
func (r *reader) explain(err error) error {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("line %d: bad JSON: %w; if the file is not JSON, give --format", r.text.LineAt(syntax.ByteOffset), syntax.Err)
	}
	if errors.Is(err, textfile.ErrTooLong) {
		return r.errorf("%w; an array inside an object is one value, so make it the whole file to import its items as rows", textfile.ErrTooLong)
	}
	return err
}

func (r *reader) readFile() (err error) {
	if r.Lines {
		err = r.readRows()
	} else {
		err = r.readDocument()
		if errors.Is(err, io.EOF) {
			return errors.New("the input is empty")
		}
	}
	if err != nil {
		return err
	}
	_, err = r.ReadToken()
	if err == nil {
		return r.errorf("more follows the JSON value; for a value on each line, give --format jsonl")
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// readDocument reads a file that is a single JSON value.
func (r *reader) readDocument() error {
	kind := r.PeekKind()
	if kind != '[' && kind != '{' {
		return r.readNode(nil, r.emit)
	}
	if _, err := r.ReadToken(); err != nil {
		return err
	}
	if kind == '[' {
		if err := r.readRows(); err != nil {
			return err
		}
		_, err := r.ReadToken()
		return err
	}
	if r.Key != "" {
		return r.errorf("the file is one object, whose members have their keys already; leave out --key, or give --format jsonl if it is one row")
	}
	name, err := r.readName()
	if err != nil {
		return err
	}
	if name != nil && *name == record.Marker && r.Form != Plain {
		r.Form = Winnow
		if err := r.readVersion(); err != nil {
			return err
		}
		name, err = r.readName()
		if err != nil {
			return err
		}
	}
	return r.readMembers(nil, name, r.emit)
}

// readVersion reads and checks the value of an export's $winnow member.
func (r *reader) readVersion() error {
	version, err := r.ReadValue()
	if err == nil && string(version) != "1" {
		return r.errorf("%s is %.40s, and only exports of version 1 can be read; if it is your own data, give --form plain", record.Marker, version)
	}
	return err
}

// readRows reads values up to the end of their array or of the file.
func (r *reader) readRows() error {
	keys := r.duplicates.NewSet()
	exported := false
	for n := 1; r.PeekKind() != ']' && r.PeekKind() != 0; n++ {
		var name *string
		isObject := r.PeekKind() == '{'
		line := r.line()
		if isObject {
			_, err := r.ReadToken()
			if err != nil {
				return err
			}
			line = r.line()
			name, err = r.readName()
			if err != nil {
				return err
			}
		}
		// An export is never an array, so in an array $key is the user's data unless --form says otherwise.
		keyed := name != nil && *name == record.KeyName && (r.Form == Winnow || r.Form == "" && r.Lines)
		if keyed && r.Key != "" && r.Key != record.KeyName {
			return r.errorf("the rows have their keys in %s, as those of an export do; leave out --key, or give --form plain", record.KeyName)
		}
		if n == 1 && keyed {
			exported = true
			r.Form = Winnow
		}
		var err error
		switch {
		case exported && !keyed:
			err = r.errorf("the row does not start with %q, as the first does; if that is your own data, give --form plain", record.KeyName)
		case exported:
			err = r.readExportedRow(keys)
		default:
			err = r.readPlainRow(keys, n, line, isObject, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readExportedRow reads a row after its "$key". Since the key comes first, the row is streamed
// and need not fit in memory.
func (r *reader) readExportedRow(keys *record.KeySet) error {
	token, err := r.ReadToken()
	if err != nil {
		return err
	}
	if token.Kind() != '"' {
		return r.errorf("%s is not a string; if it is your own data, give --form plain", record.KeyName)
	}
	k := token.String()
	if err := keys.Add(k, r.line()); err != nil {
		return err
	}
	name, err := r.readName()
	if err != nil {
		return err
	}
	return r.readMembers(key.Path{k}, name, r.emit)
}

// readPlainRow reads the nth row into memory, since its key may be any of its members. If the
// row is an object, the caller has read its opening brace and its first name.
func (r *reader) readPlainRow(keys *record.KeySet, n, line int, isObject bool, name *string) (err error) {
	var row graph.Write
	collect := func(part record.Record) error {
		record.Insert(&row, part.Path, part.Write)
		return nil
	}
	if isObject {
		err = r.readMembers(nil, name, collect)
	} else {
		err = r.readNode(nil, collect)
		line = r.line()
	}
	if err != nil {
		return err
	}
	if r.Key == "" {
		return r.emit(record.Numbered(n, line, row))
	}
	v := row.Children[r.Key].Value
	if t := v.Type(); t != graph.TypeString && t != graph.TypeInt || strings.TrimSpace(v.Text()) == "" {
		return fmt.Errorf("line %d: row %d has no text or whole number in %q to be its key; fill it in, or choose another --key or none", line, n, r.Key)
	}
	if err := keys.Add(v.Text(), line); err != nil {
		return err
	}
	return r.emit(record.Record{Path: key.Path{v.Text()}, Write: row, Line: line})
}

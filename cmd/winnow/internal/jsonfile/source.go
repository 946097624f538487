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
	// Form is Plain, Winnow, or empty for Winnow only if the file starts as an export does.
	Form string
	// Note is told what the user may want to know, perhaps more than once.
	Note func(string)
}

// Source returns the records of a file.
func Source(f *textfile.File, o Options) record.Source {
	return func(ctx context.Context, keys *record.Ledger, emit func(record.Record) error) error {
		r := newReader(f.Text(ctx))
		r.Options = o
		r.ledger = keys
		r.emit = func(rec record.Record) error {
			r.text.Release()
			return emit(rec)
		}
		return r.explain(r.file())
	}
}

type reader struct {
	*jsontext.Decoder
	Options
	text   *textfile.Reader
	ledger *record.Ledger
	emit   func(record.Record) error
	noted  bool
}

func newReader(text *textfile.Reader) *reader {
	// The decoder's own check for repeats would hold every name of a huge object.
	return &reader{Decoder: jsontext.NewDecoder(text.CountLines(), jsontext.AllowDuplicateNames(true)), text: text}
}

func (r *reader) line() int { return r.text.LineAt(r.InputOffset()) }

func (r *reader) errorf(format string, args ...any) error {
	return fmt.Errorf("line %d: "+format, append([]any{r.line()}, args...)...)
}

func (r *reader) explain(err error) error {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("line %d: bad JSON: %w; if the file is not JSON, give --format", r.text.LineAt(syntax.ByteOffset), syntax.Err)
	} else if errors.Is(err, textfile.ErrTooLong) {
		return r.errorf("%w; an array inside an object is one value, so make it the whole file to import its items as rows", textfile.ErrTooLong)
	}
	return err
}

func (r *reader) file() (err error) {
	if r.Lines {
		err = r.rows()
	} else if err = r.document(); errors.Is(err, io.EOF) {
		return errors.New("the input is empty")
	}
	if err != nil {
		return err
	}
	_, err = r.ReadToken()
	if err == nil {
		return r.errorf("more follows the JSON value; for a value on each line, give --format jsonl")
	} else if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (r *reader) document() error {
	kind := r.PeekKind()
	if kind != '[' && kind != '{' {
		return r.node(nil, r.emit)
	}
	if _, err := r.ReadToken(); err != nil {
		return err
	}
	if kind == '[' {
		if err := r.rows(); err != nil {
			return err
		}
		_, err := r.ReadToken()
		return err
	}
	if r.Key != "" {
		return r.errorf("the file is one object, whose members have their keys already; leave out --key, or give --format jsonl if it is one row")
	}
	name, err := r.name()
	if err == nil && name != nil && *name == record.Marker && r.Form != Plain {
		r.Form = Winnow
		err = r.version()
		if err == nil {
			name, err = r.name()
		}
	}
	if err != nil {
		return err
	}
	return r.members(nil, name, r.emit)
}

func (r *reader) version() error {
	version, err := r.ReadValue()
	if err == nil && string(version) != "1" {
		return r.errorf("%s is %.40s, and only exports of version 1 can be read; if it is your own data, give --form plain", record.Marker, version)
	}
	return err
}

// rows reads values up to the end of their array or of the file.
func (r *reader) rows() error {
	keys := r.ledger.Branch()
	exported := false
	for n := 1; r.PeekKind() != ']' && r.PeekKind() != 0; n++ {
		var name *string
		isObject := r.PeekKind() == '{'
		line := r.line()
		if isObject {
			_, err := r.ReadToken()
			line = r.line()
			if err == nil {
				name, err = r.name()
			}
			if err != nil {
				return err
			}
		}
		// No export is an array, so there $key is the user's own unless they say otherwise.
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
			err = r.exportedRow(keys)
		default:
			err = r.wholeRow(keys, n, line, isObject, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// exportedRow has its key first, so that it need not fit in memory.
func (r *reader) exportedRow(keys *record.Keys) error {
	token, err := r.ReadToken()
	if err != nil {
		return err
	} else if token.Kind() != '"' {
		return r.errorf("%s is not a string; if it is your own data, give --form plain", record.KeyName)
	}
	k := token.String()
	if err := keys.Add(k, r.line()); err != nil {
		return err
	}
	name, err := r.name()
	if err != nil {
		return err
	}
	return r.members(key.Path{k}, name, r.emit)
}

func (r *reader) wholeRow(keys *record.Keys, n, line int, isObject bool, name *string) (err error) {
	var row graph.Write
	collect := func(part record.Record) error {
		record.Insert(&row, part.Path, part.Write)
		return nil
	}
	if isObject {
		err = r.members(nil, name, collect)
	} else {
		err = r.node(nil, collect)
		line = r.line()
	}
	if err != nil {
		return err
	} else if r.Key == "" {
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

package record

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// A Record is a piece of a file that is written whole: a row, or a leaf or empty
// branch of a JSON object. It only merges and sets, so writing it twice is harmless.
type Record struct {
	// Path is relative to where the file is imported. Its first key is the row's.
	Path  key.Path
	Write graph.Write
	Line  int
	// Numbered says that the key is only the row's position in the file.
	Numbered bool
}

// A Source reads a file from its start each time it is called, and emits the same records
// every time. It adds the file's keys to duplicates, unless that is nil.
type Source func(ctx context.Context, duplicates *DuplicateFinder, emit func(Record) error) error

// Numbered returns the nth row of a file that has no keys. Leading zeros keep the rows in order.
func Numbered(n, line int, w graph.Write) Record {
	return Record{Path: key.Path{fmt.Sprintf("%09d", n)}, Write: w, Line: line, Numbered: true}
}

// Insert puts w at a path below root, creating the branches on the way.
func Insert(root *graph.Write, path key.Path, w graph.Write) {
	if len(path) == 0 {
		*root = w
		return
	}
	if root.Children == nil {
		*root = graph.Merge(map[string]graph.Write{})
	}
	child := root.Children[path[0]]
	Insert(&child, path[1:], w)
	root.Children[path[0]] = child
}

// The names that an export reserves. They cannot clash with a user's key, whose leading $ is doubled.
const (
	// Marker is the first member of a JSON export.
	Marker = "$winnow"
	// KeyName is the first member or column of an exported row.
	KeyName = "$key"
	// ValueName is the column for rows that are plain values.
	ValueName = "$value"
)

// IsOperator reports whether an object with a member of this name stands for a leaf in an export.
func IsOperator(name string) bool { return name == "$link" || name == "$value" || name == "$bytes" }

// A Format is a kind of file. A pointer to it serves as the value of --format.
type Format string

// The formats.
const (
	JSON  Format = "json"
	Lines Format = "jsonl"
	CSV   Format = "csv"
	// EliasDB is the JSON of a partition of the property graph. No extension stands for it.
	EliasDB Format = "eliasdb"
)

var formats = map[string]Format{"json": JSON, "jsonl": Lines, "ndjson": Lines, "csv": CSV}

// FormatOf returns the format that a file's extension stands for, if any.
func FormatOf(name string) Format {
	return formats[strings.ToLower(strings.TrimPrefix(filepath.Ext(name), "."))]
}

func (f *Format) String() string { return string(*f) }

// Type names the value in a command's help.
func (f *Format) Type() string { return "format" }

// Set reads the name of a format.
func (f *Format) Set(name string) error {
	if strings.EqualFold(name, string(EliasDB)) {
		*f = EliasDB
		return nil
	}
	*f = formats[strings.ToLower(name)]
	if *f == "" {
		return fmt.Errorf("it takes %s, %s, %s or %s", JSON, Lines, CSV, EliasDB)
	}
	return nil
}

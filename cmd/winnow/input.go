package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// form returns the JSON that the arguments [PATH] [JSON] stand for, nested so that it applies
// at the root. A path that is given without JSON gets defaultJSON, unless that is empty.
func (f *treeFlags) form(c *cobra.Command, args []string, defaultJSON string) ([]byte, error) {
	hasPath := len(args) == 2 || len(args) == 1 && !looksLikeJSON(args[0])
	if !hasPath {
		return f.readJSON(c, args, "")
	}
	path := splitPath(args[0])
	if path == nil && defaultJSON != "" {
		defaultJSON = "[{}, 1]" // The whole tree is read as a window of its top-level keys.
	}
	text, err := f.readJSON(c, args[1:], defaultJSON)
	if err != nil || len(path) == 0 {
		return text, err
	}
	return nest(path, text)
}

// readJSON returns the JSON in the argument or in --file. Without either it returns
// defaultJSON. It reads standard input if that is empty too, or for "-".
func (f *treeFlags) readJSON(c *cobra.Command, args []string, defaultJSON string) ([]byte, error) {
	switch {
	case f.file != "" && len(args) > 0:
		return nil, errors.New("give the JSON as an argument or with --file, not both")
	case f.file != "" && f.file != "-":
		return os.ReadFile(f.file)
	case len(args) > 0 && args[0] != "-":
		return []byte(args[0]), nil
	case len(args) == 0 && f.file == "" && defaultJSON != "":
		return []byte(defaultJSON), nil
	}
	return io.ReadAll(interruptible(c.Context(), c.InOrStdin()))
}

// splitPath returns the keys of a PATH argument, and nil for the root.
func splitPath(arg string) key.Path {
	if trimmed := strings.Trim(arg, "/"); trimmed != "" {
		return strings.Split(trimmed, "/")
	}
	return nil
}

func looksLikeJSON(arg string) bool {
	arg = strings.TrimLeft(arg, " \t\r\n\ufeff")
	return arg == "-" || arg == "" || arg[0] == '{' || arg[0] == '['
}

// nest puts JSON text inside an object for each key of a path.
func nest(path key.Path, text []byte) ([]byte, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		if !looksLikeJSON(string(text)) && text[0] != '"' {
			err = fmt.Errorf(`%w (a string needs its quotes, as in '"text"')`, err)
		}
		return nil, err
	}
	if err := path.Check(); err != nil {
		return nil, err
	}
	text = form.JSON()
	for _, k := range slices.Backward(path) {
		text = fmt.Appendf(nil, "{%s:%s}", jsonform.AppendString(nil, key.Member(k)), text)
	}
	return text, nil
}

// interruptible returns a reader of r that fails once ctx has ended, since a
// read of standard input cannot be cancelled.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	pipe, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		_, err := io.Copy(w, r)
		w.CloseWithError(err)
	}()
	return pipe
}

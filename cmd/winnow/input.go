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

// form returns the JSON for the root that the arguments [PATH] [JSON] stand for.
// Where the JSON is left out it comes from --file, from fallback if there is a
// path, or else from standard input, as it does for "-".
func (f *treeFlags) form(c *cobra.Command, args []string, fallback string) (text []byte, err error) {
	var path key.Path
	if len(args) == 2 || len(args) == 1 && !looksLikeJSON(args[0]) {
		path = splitPath(args[0])
		if path == nil && fallback != "" {
			fallback = "[{}, 1]"
		}
		args = args[1:]
	} else {
		fallback = ""
	}
	switch {
	case f.file != "" && len(args) > 0:
		return nil, errors.New("give the JSON as an argument or with --file, not both")
	case f.file != "" && f.file != "-":
		text, err = os.ReadFile(f.file)
	case len(args) > 0 && args[0] != "-":
		text = []byte(args[0])
	case len(args) == 0 && f.file == "" && fallback != "":
		text = []byte(fallback)
	default:
		text, err = io.ReadAll(interruptible(c.Context(), c.InOrStdin()))
	}
	if err != nil || len(path) == 0 {
		return text, err
	}
	return nest(path, text)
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

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/sync/wire"
)

// treeFlags are those of the commands that talk to a server's tree.
type treeFlags struct{ server, file string }

func (f *treeFlags) declare(c *cobra.Command) *cobra.Command {
	c.Args = cobra.MaximumNArgs(2)
	c.Flags().StringVar(&f.server, "server", defaultHTTPAddress, "the server's HTTP address")
	c.Flags().StringVarP(&f.file, "file", "f", "", "read the JSON from this file")
	return c
}

// form returns the JSON for the root that the arguments [PATH] [JSON] stand for.
// Where the JSON is left out it comes from --file, from fallback if there is a
// path, or else from standard input, as it does for "-".
func (f *treeFlags) form(c *cobra.Command, args []string, fallback string) (text []byte, err error) {
	var path key.Path
	if len(args) == 2 || len(args) == 1 && !looksLikeJSON(args[0]) {
		if trimmed := strings.Trim(args[0], "/"); trimmed != "" {
			path = strings.Split(trimmed, "/")
		} else if fallback != "" {
			fallback = "[{}, 1]"
		}
		args = args[1:]
	} else {
		fallback = ""
	}
	switch {
	case f.file != "" && len(args) > 0:
		return nil, errors.New("give the JSON as an argument or with --file, not both")
	case f.file != "":
		text, err = os.ReadFile(f.file)
	case len(args) > 0 && args[0] != "-":
		text = []byte(args[0])
	case len(args) == 0 && fallback != "":
		text = []byte(fallback)
	default:
		text, err = io.ReadAll(interruptible(c.Context(), c.InOrStdin()))
	}
	if err != nil || len(path) == 0 {
		return text, err
	}
	return nest(path, text)
}

func looksLikeJSON(arg string) bool {
	arg = strings.TrimLeft(arg, " \t\r\n\ufeff")
	return arg == "-" || arg == "" || arg[0] == '{' || arg[0] == '['
}

// nest puts JSON text inside an object for each key of a path.
func nest(path key.Path, text []byte) ([]byte, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		return nil, fmt.Errorf(`%w (a string needs its quotes, as in '"text"')`, err)
	}
	if err := path.Check(); err != nil {
		return nil, err
	}
	if text = []byte(form.Text); form.Kind == jsonform.String {
		text = quote(form.Text)
	}
	for _, k := range slices.Backward(path) {
		text = fmt.Appendf(nil, "{%s:%s}", quote(key.Member(k)), text)
	}
	return text, nil
}

func quote(s string) []byte {
	quoted, _ := json.Marshal(s) // a string cannot fail
	return quoted
}

// post sends a form to a route and prints the reply.
func (f *treeFlags) post(c *cobra.Command, route string, form []byte) error {
	base := strings.TrimSuffix(f.server, "/")
	if !strings.Contains(base, "://") {
		base = "http://" + base
	}
	request, err := http.NewRequestWithContext(c.Context(), http.MethodPost, base+route, bytes.NewReader(form))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return fmt.Errorf("%w; is a server running, with this as its --listen?", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return wire.ErrorOfResponse(response)
	}
	_, err = io.Copy(c.OutOrStdout(), response.Body)
	return err
}

func getCommand() *cobra.Command {
	var flags treeFlags
	var asof uint64
	c := flags.declare(&cobra.Command{
		Use:     "get [PATH] [QUERY]",
		Short:   "Print the result of a query",
		Example: "  winnow get posts/1\n  winnow get '{\"posts\": [{\"first\": 10}, {\"title\": 1}]}'",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "1")
			if err != nil {
				return err
			}
			if c.Flags().Changed("asof") {
				return flags.post(c, fmt.Sprintf("/v1/read?asof=%d", asof), form)
			}
			return flags.post(c, "/v1/read", form)
		},
	})
	c.Flags().Uint64Var(&asof, "asof", 0, "read the tree as it was at this clock")
	return c
}

func putCommand() *cobra.Command {
	var flags treeFlags
	return flags.declare(&cobra.Command{
		Use:     "put [PATH] [WRITE]",
		Short:   "Write to the tree and print the clock",
		Example: "  winnow put posts/1 '{\"title\": \"1984\"}'\n  winnow put '{\"visits\": {\"$inc\": 1}}'",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "")
			if err != nil {
				return err
			}
			return flags.post(c, "/v1/write", form)
		},
	})
}

func watchCommand() *cobra.Command {
	var flags treeFlags
	return flags.declare(&cobra.Command{
		Use:     "watch [PATH] [QUERY]",
		Short:   "Print the result of a query each time it changes",
		Example: "  winnow watch posts",
		RunE: func(c *cobra.Command, args []string) error {
			form, err := flags.form(c, args, "1")
			if err == nil {
				err = watch(c.Context(), flags.server, form, c.OutOrStdout())
			}
			if c.Context().Err() != nil {
				return nil // a signal is how a watch is meant to end
			}
			return err
		},
	})
}

func watch(ctx context.Context, address string, form []byte, out io.Writer) error {
	q, err := query.ParseJSON(form)
	if err != nil {
		return err
	}
	c, err := client.Dial(ctx, address)
	if err != nil {
		return err
	}
	defer c.Close()
	w, err := client.Watch[json.RawMessage](ctx, c, client.Query(q))
	if err != nil {
		return err
	}
	for update, err := range w.Updates(ctx) {
		if err == nil {
			_, err = fmt.Fprintf(out, "{\"data\":%s,\"clock\":%d}\n", update.Value, update.Clock)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

package importer_test

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/exporter"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A testServer is a real server. A test may wrap its routes to inject faults.
type testServer struct {
	remote.Server
	t *testing.T
}

func openServer(t *testing.T, limits server.Limits) *testServer {
	t.Helper()
	return openConfiguredServer(t, server.Config{Limits: limits})
}

func openConfiguredServer(t *testing.T, config server.Config) *testServer {
	t.Helper()
	config.Data = t.TempDir()
	config.Logger = slog.New(slog.DiscardHandler)
	s, err := server.Open(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	route := func(path string) remote.Route {
		return func(ctx context.Context, parameters url.Values, form []byte) (io.ReadCloser, error) {
			reply := httptest.NewRecorder()
			s.ServeHTTP(reply, httptest.NewRequestWithContext(ctx, http.MethodPost, "http://localhost"+path+"?"+parameters.Encode(), bytes.NewReader(form)))
			if reply.Code != http.StatusOK {
				return nil, wire.ErrorOfResponse(&http.Response{Body: io.NopCloser(reply.Body)})
			}
			return io.NopCloser(reply.Body), nil
		}
	}
	return &testServer{remote.Server{Read: route("/v1/read"), Write: route("/v1/write")}, t}
}

func (s *testServer) put(form string) {
	s.t.Helper()
	_, err := s.Write(s.t.Context(), nil, []byte(form))
	must(s.t, err)
}

// get returns the subtree at a path, as one plain read gives it.
func (s *testServer) get(path ...string) string {
	s.t.Helper()
	body, err := s.Read(s.t.Context(), nil, []byte(`{"x":{"$alias":`+graph.Link(path...).Text()+`,"$query":1}}`))
	must(s.t, err)
	text, err := io.ReadAll(body)
	must(s.t, err)
	return string(text[len(`{"data":{"x":`):bytes.LastIndex(text, []byte(`},"clock"`))])
}

func (s *testServer) importText(path, text string, o importer.Options) (importer.Summary, error) {
	return s.importEncoded(path, text, "", o)
}

func (s *testServer) importEncoded(path, text, encoding string, o importer.Options) (importer.Summary, error) {
	f, err := textfile.Spool(s.t.Context(), strings.NewReader(text), encoding)
	if err != nil {
		return importer.Summary{}, err
	}
	defer f.Close()
	limits := server.DefaultLimits()
	o.Path = strings.Fields(path)
	o.KeyBytes = cmp.Or(o.KeyBytes, limits.KeyBytes)
	o.ValueBytes = cmp.Or(o.ValueBytes, limits.ValueBytes)
	return importer.Run(s.t.Context(), s.Server, f, o)
}

func (s *testServer) export(format record.Format, pageBytes int, path ...string) string {
	s.t.Helper()
	tree, err := s.Snapshot(s.t.Context(), nil)
	must(s.t, err)
	tree.PageBytes = cmp.Or(pageBytes, tree.PageBytes)
	var out strings.Builder
	_, err = exporter.Run(s.t.Context(), tree, &out, exporter.Options{Path: key.Path(path), Format: format})
	must(s.t, err)
	return out.String()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %.2000s\nwant %.2000s", got, want)
	}
}

func mentions(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("the error is %v, want one with %q", err, part)
		}
	}
}

package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestConditionsSeeTheChangesInsideARestoredDump(t *testing.T) {
	s := start(t, server.Config{})
	first := s.write(`{"a":{"b":{"n":1}},"quiet":{"n":1}}`)
	second := s.write(`{"a":{"b":{"n":2}}}`)
	s.write(`{"other":1}`)
	var dump, reply strings.Builder
	must(t, s.Shell(t.Context(), strings.NewReader("dump ()"), &dump))
	must(t, s.Shell(t.Context(), strings.NewReader("restore"+strings.TrimPrefix(dump.String(), "ok")), &reply))
	equal(t, reply.String(), "ok\n")

	for _, form := range []string{`{"$if":%d}`, `{"a":{"$if":%d}}`, `{"a":{"b":{"$if":%d}}}`} {
		s.post("/v1/write", fmt.Sprintf(form, first)).refused(t, http.StatusConflict, wire.Conflict, "has changed")
	}
	s.write(fmt.Sprintf(`{"a":{"$if":%d},"quiet":{"$if":%d}}`, second, first))
}

package server

import (
	"context"
	"net/http"

	"github.com/winnow-sync/winnow/server/access"
)

// serveVertex takes any method, as vertex.js does: some clients send GET with a body.
func (s *Server) serveVertex(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	pass := s.pass(r, nil)
	viewer := func() (*access.Viewer, error) { return s.admitted(ctx, "vertex", pass) }
	if _, err := viewer(); err != nil {
		return err
	}
	body, err := s.body(w, r)
	if err != nil {
		return err
	}
	status, reply, err := s.vertex.Answer(ctx, r.Header, body, viewer)
	if err == nil {
		w.Header().Set("Cache-Control", "no-store") // the URL of a GET does not say what it asks
		s.reply(w, status, reply)
	}
	return err
}

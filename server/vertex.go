package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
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
	if errors.Is(err, repo.ErrFollowing) {
		status, reply, err = s.forwardVertex(ctx, r.Header, body, viewer)
	}
	if err == nil {
		w.Header().Set("Cache-Control", "no-store") // the URL of a GET does not say what it asks
		s.reply(w, status, reply)
	}
	return err
}

// forwardVertex sends the cookies, on a line of their own, and the body. It gets the
// status and the reply likewise.
func (s *Server) forwardVertex(ctx context.Context, header http.Header, body []byte, viewer func() (*access.Viewer, error)) (status int, reply []byte, _ error) {
	v, err := viewer()
	if err != nil {
		return 0, nil, err
	}
	request := strings.Join(header.Values("Cookie"), ";") + "\n" + string(body)
	var result string
	if f := s.node.Forwarder(vertexJob)(v.Bind(ctx), func() string { return request }); f != nil {
		result, err = f.Result()
	} else {
		result, err = s.answerVertex(v.Bind(ctx), request)
	}
	if err != nil {
		return 0, nil, err
	}
	line, rest, _ := strings.Cut(result, "\n")
	status, err = strconv.Atoi(line)
	return status, []byte(rest), err
}

// answerVertex is the other end of forwardVertex.
func (s *Server) answerVertex(ctx context.Context, request string) (string, error) {
	cookies, body, _ := strings.Cut(request, "\n")
	status, reply, err := s.vertex.Answer(ctx, http.Header{"Cookie": {cookies}}, []byte(body), func() (*access.Viewer, error) {
		if claims := tree.AuthorOf(ctx).Claims; claims != nil {
			return s.gate.Assume(claims())
		}
		return access.Owner(), nil
	})
	if errors.Is(err, repo.ErrFollowing) {
		err = wire.Unavailable.Errorf("%v; try again shortly", err)
	}
	return fmt.Sprintf("%d\n%s", status, reply), err
}

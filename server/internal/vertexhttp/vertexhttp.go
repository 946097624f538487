// Package vertexhttp serves the vertex.js API at /vertex, and forwards its writes to the server
// that carries them out. Package vertex runs the requests. A [Routes] is safe for concurrent use.
package vertexhttp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/vertex"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Name is the interface's name in the configuration, and the kind of its forwarded writes.
const Name = "vertex"

// Routes serves one API.
type Routes struct {
	*transport.Transport
	API *vertex.API
	// Forward sends a request to [Routes.Accept] on the server that writes.
	Forward write.Forwarder
}

// AddRoutes adds /vertex to the transport. It takes any method, as vertex.js does, since some
// clients send GET with a body.
func (v Routes) AddRoutes() {
	v.Handle("/vertex", v.serve)
	v.Handle("/vertex/", v.serve)
}

func (v Routes) serve(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	pass := v.Pass(r)
	viewer := func() (*access.Viewer, error) { return transport.AdmittedViewer(ctx, pass, Name) }
	if _, err := viewer(); err != nil {
		return err
	}
	body, err := v.Body(w, r)
	if err != nil {
		return err
	}
	status, reply, err := v.API.Answer(ctx, r.Header, body, viewer)
	if errors.Is(err, repo.ErrFollowing) {
		status, reply, err = v.forward(ctx, r.Header, body, viewer)
	}
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store") // the URL of a GET does not say what it asks
	v.Reply(w, status, reply)
	return nil
}

// forward has a request answered by the server that writes. The payload has the cookies on its first
// line, and then the body. The result has the status on its first line, and then the reply.
func (v Routes) forward(ctx context.Context, header http.Header, body []byte, viewer func() (*access.Viewer, error)) (status int, reply []byte, _ error) {
	sender, err := viewer()
	if err != nil {
		return 0, nil, err
	}
	payload := strings.Join(header.Values("Cookie"), ";") + "\n" + string(body)
	var result string
	if f := v.Forward(ctx, sender.Author(), func() string { return payload }); f != nil {
		result, err = f.Result()
	} else {
		result, err = v.answerForwarded(ctx, sender.Author(), payload) // this server has become the writer
	}
	if err != nil {
		return 0, nil, err
	}
	line, rest, _ := strings.Cut(result, "\n")
	status, err = strconv.Atoi(line)
	return status, []byte(rest), err
}

// Accept is the [write.Job] for a request that another server has forwarded.
func (v Routes) Accept(ctx context.Context, author *write.Author, payload string) func() (string, error) {
	return func() (string, error) { return v.answerForwarded(ctx, author, payload) }
}

func (v Routes) answerForwarded(ctx context.Context, author *write.Author, payload string) (string, error) {
	cookies, body, _ := strings.Cut(payload, "\n")
	status, reply, err := v.API.Answer(ctx, http.Header{"Cookie": {cookies}}, []byte(body), func() (*access.Viewer, error) {
		if author.Claims == nil {
			return access.Owner(), nil
		}
		return v.Gate.Assume(author.Claims())
	})
	if errors.Is(err, repo.ErrFollowing) {
		err = wire.Unavailable.Errorf("%v; try again shortly", err)
	}
	return fmt.Sprintf("%d\n%s", status, reply), err
}

package transport

import (
	"context"
	"net/http"
	"strings"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/live"
)

// tokenOf returns the token of a request. Only the routes for event streams and Graffy accept
// the URL parameter, since a browser cannot give those requests a header.
func tokenOf(r *http.Request) string {
	scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch {
	case strings.EqualFold(scheme, "Bearer"):
		return strings.TrimSpace(rest)
	case scheme != "" && rest == "":
		// A bare token is taken too. Ignored, it would make all data look absent.
		return scheme
	}
	return r.URL.Query().Get("token")
}

// Pass returns the pass of a request. It need not be closed.
func (t *Transport) Pass(r *http.Request) *access.Pass { return t.Gate.Pass(tokenOf(r), nil) }

// ForAdmins refuses a request unless it is an admin's. What describes the request in the refusal.
func (t *Transport) ForAdmins(what string, h Handler) Handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		viewer, err := t.Pass(r).Viewer(ctx)
		if err != nil {
			return err
		}
		if err := viewer.RequireAdmin(what); err != nil {
			return err
		}
		return h(ctx, w, r)
	}
}

// OpenSession starts a session whose rights are those of the request's pass. The caller must
// close both.
func (t *Transport) OpenSession(r *http.Request) (*live.Session, *access.Pass) {
	session := t.Hub.Open(t.Heartbeat)
	pass := t.Gate.Pass(tokenOf(r), session.Wake)
	session.Viewer = func(ctx context.Context) (live.Viewer, error) { return pass.Viewer(ctx) }
	return session, pass
}

// AdmittedViewer returns the viewer of a pass that may use an interface which needs a token, unless
// the policy opens it to anonymous clients. A connection that lasts asks again for each frame, and
// a new policy wakes it.
func AdmittedViewer(ctx context.Context, pass *access.Pass, name string) (*access.Viewer, error) {
	viewer, err := pass.Viewer(ctx)
	if err != nil {
		return nil, err
	}
	if err := viewer.RequireToken(name); err != nil {
		return nil, err
	}
	return viewer, nil
}

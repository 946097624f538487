package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/config"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
)

// Application is what a configuration file declares; see [ReadApplication].
type Application struct {
	// JWT, if set, supplies Access.Authenticate.
	JWT    *access.JWT
	Access access.Policy
	// Indexes are all that the tree is to have.
	Indexes []tree.Index
	// Origins are those of the pages that may use the server besides its own, such as
	// "https://app.example.com".
	Origins []string
	// Hosts are the names by which it may be reached, besides localhost and IP
	// addresses. With none, a server that checks tokens accepts any name.
	Hosts []string
	// Anonymous names the interfaces, "vertex" and "graffy", that a server which checks
	// tokens serves without one too. The rules still apply, with no claims.
	Anonymous []string
}

// ReadApplication reads the YAML file that docs/access.md describes. Its errors give
// the line of each fault, and never quote a secret.
func ReadApplication(path string) (Application, error) {
	a, err := config.Read(path)
	return Application(a), err
}

func (a *Application) authenticates() bool { return a.JWT != nil || a.Access.Authenticate != nil }

// Configure replaces the application, or on an error leaves it as it is. Open
// connections follow the new rules at once, and new indexes are filled in the background.
// If the key set cannot be fetched and its URL has not changed, its last good keys stay.
func (s *Server) Configure(ctx context.Context, a Application) (err error) {
	ctx, leave, err := s.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	s.configuring.Lock()
	defer s.configuring.Unlock()
	if s.exposed != nil && !a.authenticates() {
		return exposure(s.exposed)
	}
	front, err := s.newFront(a)
	err = errors.Join(err, a.Access.Check())
	if err != nil {
		return err
	}
	lifetime, end := context.WithCancel(s.running)
	lifetime, keepKeys := s.keySets.Prepare(lifetime)
	if a.JWT != nil {
		a.Access.Authenticate, err = a.JWT.Authenticator(lifetime, s.config.Logger)
	}
	if err == nil {
		err = s.tree.Declare(ctx, a.Indexes)
	}
	if err != nil {
		end()
		return err
	}
	// The new policy wakes the connections, which must find by then what it closes. What it
	// opens must not be open under the old one.
	between := *s.front.Load()
	between.anonymous = slices.DeleteFunc(slices.Clone(between.anonymous), func(name string) bool { return !slices.Contains(front.anonymous, name) })
	s.front.Store(&between)
	_ = s.gate.Set(a.Access) // which has passed its Check
	s.front.Store(front)
	s.signer.Store(a.JWT)
	keepKeys()
	s.endApplication()
	s.endApplication = end
	return nil
}

// CheckListener refuses a listener that others can reach, unless the server checks
// tokens or is Insecure. From then on it cannot be configured to check none.
func (s *Server) CheckListener(l net.Listener) error {
	// By its text, since a listener that wraps another may wrap the address too.
	address := l.Addr()
	if ip, err := netip.ParseAddrPort(address.String()); ip.Addr().IsLoopback() || err != nil && !strings.HasPrefix(address.Network(), "tcp") {
		return nil
	}
	s.configuring.Lock()
	defer s.configuring.Unlock()
	switch {
	case s.config.Insecure && !s.gate.Authenticates():
		s.config.Logger.Warn("nobody who reaches this address needs a token", "address", address)
	case s.config.Insecure:
	case !s.gate.Authenticates():
		return exposure(address)
	default:
		s.exposed = address
	}
	return nil
}

func exposure(address net.Addr) error {
	return fmt.Errorf("without authentication, whoever reaches %s could read and write everything; configure auth, listen on loopback, or pass --insecure", address)
}

// pass returns the pass of an HTTP request. Only an event stream may have its token in
// the URL, since a browser cannot give that a header.
func (s *Server) pass(r *http.Request, changed func()) *access.Pass {
	token := r.URL.Query().Get("token")
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		token = strings.TrimSpace(rest)
	} else if rest == "" && scheme != "" {
		token = scheme // or it would pass for nobody's, and all would look absent
	}
	return s.gate.Pass(token, changed)
}

func (s *Server) viewer(ctx context.Context, r *http.Request) (*access.Viewer, error) {
	return s.pass(r, nil).Viewer(ctx)
}

// forAdmins refuses everybody else.
func (s *Server) forAdmins(what string, h handler) handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		v, err := s.viewer(ctx, r)
		if err == nil {
			err = v.RequireAdmin(what)
		}
		if err != nil {
			return err
		}
		return h(ctx, w, r)
	}
}

// openSession starts a session whose rights are those of the request's pass.
func (s *Server) openSession(r *http.Request) (*live.Session, *access.Pass) {
	session := s.hub.Open(s.config.Heartbeat)
	pass := s.pass(r, session.Wake)
	session.Viewer = func(ctx context.Context) (live.Viewer, error) { return pass.Viewer(ctx) }
	return session, pass
}

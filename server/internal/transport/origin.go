package transport

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/rs/cors"

	"github.com/winnow-sync/winnow/sync/wire"
)

// OriginGuard keeps away the pages that a user merely happens to visit. Such a page could write
// to a local server from its own origin. It could also pass for the server's own page, by pointing
// its host name at the server's address.
type OriginGuard struct {
	transport      *Transport
	origins, hosts []string
	anyHost        bool
	crossOrigin    *http.CrossOriginProtection

	mu sync.Mutex
	// logged are the origins whose refusal has been logged.
	logged []string
}

// maxLoggedOrigins bounds what foreign pages can add to the log, until the next configuration.
const maxLoggedOrigins = 20

var errCrossOrigin = wire.Forbidden.Errorf("a page from another origin may not use this server, unless the configuration lists it under origins")

// NewOriginGuard returns the handler that serves the transport's routes to the listed origins and
// hosts, and to the server's own. Exposed says that strangers may reach the server, because it
// checks tokens or its operator has said so.
func (t *Transport) NewOriginGuard(origins, hosts []string, exposed bool) (*OriginGuard, error) {
	if slices.Contains(origins, "*") && !exposed {
		return nil, errors.New("the origin * would let any page read and write everything; configure auth, or pass --insecure")
	}
	return &OriginGuard{
		transport: t, origins: origins, hosts: hosts, anyHost: len(hosts) == 0 && exposed,
		crossOrigin: http.NewCrossOriginProtection(),
	}, nil
}

// ServeHTTP allows a listed origin every header and every method. /vertex and a program's own
// routes take any method, and the others answer a wrong one with an error that a page should see.
func (g *OriginGuard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if len(g.origins) == 0 {
		g.serveChecked(w, r)
		return
	}
	// The library has no wildcard for methods.
	methods := []string{r.Method, r.Header.Get("Access-Control-Request-Method")}
	options := cors.Options{AllowOriginFunc: g.lists, AllowedMethods: methods, AllowedHeaders: []string{"*"}, MaxAge: 600}
	cors.New(options).ServeHTTP(w, r, g.serveChecked)
}

func (g *OriginGuard) serveChecked(w http.ResponseWriter, r *http.Request) {
	refusal := g.check(r)
	if refusal == nil {
		g.transport.routes.ServeHTTP(w, r)
		return
	}
	g.transport.admit(func(context.Context, http.ResponseWriter, *http.Request) error { return refusal }).ServeHTTP(w, r)
}

func (g *OriginGuard) check(r *http.Request) error {
	origin := r.Header.Get("Origin")
	switch {
	case !g.anyHost && !isOwnHost(r.Host, g.hosts):
		return wire.Forbidden.Errorf("the server is not to be reached as %.100q, unless the configuration lists that under hosts", r.Host)
	case g.lists(origin):
	case !isOwnOrigin(r) || g.crossOrigin.Check(r) != nil:
		g.logRefusal(Clip(origin, 200))
		return errCrossOrigin
	}
	return nil
}

// logRefusal logs an origin once. A browser hides the reply from the page, so the page's developer
// has only the log.
func (g *OriginGuard) logRefusal(origin string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.logged) == maxLoggedOrigins || slices.Contains(g.logged, origin) {
		return
	}
	g.logged = append(g.logged, strings.Clone(origin))
	g.transport.Log.Warn("refused a page from another origin; if it is yours, list it under origins in the file of --config", "origin", origin)
}

func (g *OriginGuard) lists(origin string) bool {
	return origin != "" && slices.ContainsFunc(g.origins, func(listed string) bool {
		return listed == "*" || normalOrigin(listed) == normalOrigin(origin)
	})
}

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

// normalOrigin returns an origin as browsers spell it, without its scheme's default port.
func normalOrigin(origin string) string {
	origin = strings.ToLower(origin)
	scheme, _, _ := strings.Cut(origin, ":")
	return strings.TrimSuffix(origin, defaultPorts[scheme])
}

// isOwnOrigin reports whether a request comes from the server's own page, or from no page at all.
func isOwnOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if origin == "" || r.Header.Get("Sec-Fetch-Site") == "same-origin" {
		return true
	}
	u, err := url.Parse(origin)
	return err == nil && strings.EqualFold(u.Host, r.Host)
}

// isOwnHost reports whether a Host header is listed, or is one that no foreign page can have.
func isOwnHost(host string, listed []string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	_, err := netip.ParseAddr(name)
	isAddress := err == nil
	return isAddress || name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost") ||
		slices.ContainsFunc(listed, func(l string) bool { return strings.EqualFold(l, name) || strings.EqualFold(l, host) })
}

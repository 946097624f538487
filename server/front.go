package server

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/rs/cors"

	"github.com/winnow-sync/winnow/server/internal/config"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A front keeps away the pages that a user merely happens to visit. They could write
// to a local server from their own origin, or pass for its own by pointing their
// name at its address.
type front struct {
	http.Handler
	origins, anonymous []string

	mu      sync.Mutex
	refused []string
}

// loggedOrigins bounds what foreign pages can add to the log, until the next configuration.
const loggedOrigins = 20

var errCrossOrigin = wire.Forbidden.Errorf("a page from another origin may not use this server, unless the configuration lists it under origins")

// ServeHTTP serves the routes of docs/http.md. To mount them under a prefix,
// use http.StripPrefix.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.front.Load().ServeHTTP(w, r) }

func (s *Server) newFront(a Application) (*front, error) {
	f := &front{origins: a.Origins, anonymous: a.Anonymous}
	for _, origin := range a.Origins {
		if err := config.CheckOrigin(origin); err != nil {
			return nil, err
		} else if origin == "*" && !a.authenticates() && !s.config.Insecure {
			return nil, fmt.Errorf("the origin * would let any page read and write everything; configure auth, or pass --insecure")
		}
	}
	for _, host := range a.Hosts {
		if err := config.CheckHost(host); err != nil {
			return nil, err
		}
	}
	for _, name := range a.Anonymous {
		if err := config.CheckAnonymous(name); err != nil {
			return nil, err
		}
	}
	anyHost := len(a.Hosts) == 0 && (a.authenticates() || s.config.Insecure)
	sameOrigin := http.NewCrossOriginProtection()
	refuse := func(err error) http.Handler {
		return s.handle(func(context.Context, http.ResponseWriter, *http.Request) error { return err })
	}
	f.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next := s.routes
		switch {
		case !anyHost && !isOwnHost(r.Host, a.Hosts):
			next = refuse(wire.Forbidden.Errorf("the server is not to be reached as %.100q, unless the configuration lists that under hosts", r.Host))
		case f.lists(r.Header.Get("Origin")):
		case !isOwnOrigin(r) || sameOrigin.Check(r) != nil:
			next = refuse(errCrossOrigin)
			// A browser keeps the reply from the page, so its developer has only the log.
			if origin := clipped(r.Header.Get("Origin"), 200); f.isNewlyRefused(origin) {
				s.config.Logger.Warn("refused a page from another origin; if it is yours, list it under origins in the file of --config", "origin", origin)
			}
		}
		next.ServeHTTP(w, r)
	})
	if len(a.Origins) > 0 {
		f.Handler = f.withCORS(f.Handler)
	}
	return f, nil
}

// withCORS allows a listed origin every header and every method. /vertex and a program's own
// routes take any method, and the others answer a wrong one with an error that a page should see.
func (f *front) withCORS(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The library has no wildcard for methods.
		methods := []string{r.Method, r.Header.Get("Access-Control-Request-Method")}
		options := cors.Options{AllowOriginFunc: f.lists, AllowedMethods: methods, AllowedHeaders: []string{"*"}, MaxAge: 600}
		cors.New(options).ServeHTTP(w, r, next.ServeHTTP)
	})
}

func (f *front) isNewlyRefused(origin string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.refused) == loggedOrigins || slices.Contains(f.refused, origin) {
		return false
	}
	f.refused = append(f.refused, strings.Clone(origin))
	return true
}

func (f *front) lists(origin string) bool {
	return origin != "" && slices.ContainsFunc(f.origins, func(listed string) bool { return listed == "*" || asSent(listed) == asSent(origin) })
}

// asSent returns an origin as browsers spell it, without its scheme's own port.
func asSent(origin string) string {
	origin = strings.ToLower(origin)
	scheme, _, _ := strings.Cut(origin, ":")
	return strings.TrimSuffix(origin, map[string]string{"http": ":80", "https": ":443"}[scheme])
}

// isOwnOrigin is true too for a request that no page has made.
func isOwnOrigin(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	u, err := url.Parse(origin)
	return origin == "" || r.Header.Get("Sec-Fetch-Site") == "same-origin" || err == nil && strings.EqualFold(u.Host, r.Host)
}

func isOwnHost(host string, listed []string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	_, err := netip.ParseAddr(name)
	return err == nil || name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost") ||
		slices.ContainsFunc(listed, func(l string) bool { return strings.EqualFold(l, name) || strings.EqualFold(l, host) })
}

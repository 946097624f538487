package server_test

import (
	"net/http"
	"testing"

	"github.com/winnow-sync/winnow/server"
)

func TestAListedOriginMayUseAnyHeaderAndMethod(t *testing.T) {
	const listed = "https://app.example"
	own := map[string]http.Handler{"/own": http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
	s := start(t, server.Config{Application: application(t, withAuth+"origins: "+listed), Handlers: own})
	for route, methods := range map[string][]string{
		"/v1/read": {"POST"}, "/v1/write": {"POST"}, "/v1/watch": {"GET"}, "/v1/backup": {"GET"}, "/winnow.js": {"GET", "HEAD"},
		"/graffy": {"GET", "POST"}, "/vertex": {"POST", "PUT", "DELETE"}, "/own": {"PATCH", "PROPFIND"},
	} {
		for _, method := range methods {
			for _, headers := range []string{"", "traceparent", "X-Requested-With", "authorization,baggage,content-type,sentry-trace", "X-B, X-A"} {
				preflight := func(origin string) http.Header {
					return s.fromPage("OPTIONS", "localhost", route, "Origin", origin, "Access-Control-Request-Method", method, "Access-Control-Request-Headers", headers).Header()
				}
				allowed := preflight(listed)
				equal(t, allowed.Get("Access-Control-Allow-Origin"), listed)
				equal(t, allowed.Get("Access-Control-Allow-Methods"), method)
				equal(t, allowed.Get("Access-Control-Allow-Headers"), headers)
				equal(t, preflight("https://other.example").Get("Access-Control-Allow-Origin"), "")
			}
			equal(t, s.fromPage(method, "localhost", route, "Origin", listed).Header().Get("Access-Control-Allow-Origin"), listed)
			equal(t, s.fromPage(method, "localhost", route, "Origin", "https://other.example").Code, http.StatusForbidden)
		}
	}
}

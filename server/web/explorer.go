package web

import (
	_ "embed"
	"net/http"
)

var (
	//go:embed assets/explorer.html
	explorerPage []byte
	//go:embed assets/explorer.js
	explorerScript []byte
	//go:embed assets/explorer.css
	explorerStyle []byte
	//go:embed assets/explorer.svg
	explorerIcon []byte
)

// These handlers serve the explorer's page and the files that the page loads.
var (
	ExplorerPage   = withExplorerPolicy(asset("text/html; charset=utf-8", explorerPage))
	ExplorerScript = asset("text/javascript; charset=utf-8", explorerScript)
	ExplorerStyle  = asset("text/css; charset=utf-8", explorerStyle)
	ExplorerIcon   = asset("image/svg+xml", explorerIcon)
)

// explorerPolicy is the page's Content-Security-Policy. The page shows data that any user may
// have stored, and it holds an admin's token. The policy therefore keeps strings from becoming
// markup or code, lets the page connect only to its own server, and forbids other pages to
// frame it.
const explorerPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func withExplorerPolicy(page http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", explorerPolicy)
		page.ServeHTTP(w, r)
	})
}

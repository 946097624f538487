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

// The explorer's page, and what it loads from beside itself.
var (
	ExplorerPage   = confined(asset("text/html; charset=utf-8", explorerPage))
	ExplorerScript = asset("text/javascript; charset=utf-8", explorerScript)
	ExplorerStyle  = asset("text/css; charset=utf-8", explorerStyle)
	ExplorerIcon   = asset("image/svg+xml", explorerIcon)
)

// The page shows what anybody has stored, and holds an admin's token. So no string may
// become markup or code in it, it talks only to its server, and no other page may frame it.
const explorerPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func confined(page http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", explorerPolicy)
		page.ServeHTTP(w, r)
	})
}

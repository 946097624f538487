package web

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"net/http"
	"regexp"
	"sync"
	"time"
)

//go:embed assets/winnow.js
var client []byte

// Client serves the TypeScript client as one ES module.
var Client = asset("text/javascript; charset=utf-8", client)

// acceptsGzip matches an Accept-Encoding header that allows gzip. A weight of zero refuses
// gzip, and does not match.
var acceptsGzip = regexp.MustCompile(`(?i)\bgzip\s*(,|$|;\s*q=[0.]*[1-9])`)

// asset returns a handler that serves fixed content, compressed if the client accepts gzip.
func asset(contentType string, content []byte) http.Handler {
	digest := sha256.Sum256(content)
	compressed := sync.OnceValue(func() []byte {
		var b bytes.Buffer
		w := gzip.NewWriter(&b)
		_, _ = w.Write(content) // Writing to a buffer cannot fail.
		_ = w.Close()
		return b.Bytes()
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Type", contentType)
		header.Set("X-Content-Type-Options", "nosniff")
		// The URL stays the same when the server is upgraded, so a browser must revalidate
		// each time.
		header.Set("Cache-Control", "no-cache")
		header.Set("ETag", fmt.Sprintf(`W/"%x"`, digest[:12]))
		header.Add("Vary", "Accept-Encoding")
		body := content
		if acceptsGzip.MatchString(r.Header.Get("Accept-Encoding")) {
			header.Set("Content-Encoding", "gzip")
			body = compressed()
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	})
}

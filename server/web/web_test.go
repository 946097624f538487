package web_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"

	"github.com/winnow-sync/winnow/server/web"
)

func get(header, value string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, "/winnow.js", nil)
	reply := httptest.NewRecorder()
	request.Header.Set(header, value)
	web.Client.ServeHTTP(reply, request)
	return reply
}

func TestTheClientIsCompressedOnlyForThoseWhoAcceptIt(t *testing.T) {
	want, err := os.ReadFile("assets/winnow.js")
	if err != nil {
		t.Fatal(err)
	}
	for accepted, encoding := range map[string]string{
		"": "", "br": "", "gzip;q=0": "", "gzip; q=0.0, br": "", "gzip": "gzip", "br, gzip, zstd": "gzip", "gzip;q=0.5": "gzip",
	} {
		reply := get("Accept-Encoding", accepted)
		if h := reply.Header(); h.Get("Content-Encoding") != encoding || h.Get("Content-Type") != "text/javascript; charset=utf-8" {
			t.Fatalf("accepting %q got %v", accepted, h)
		}
		var body io.Reader = reply.Body
		if encoding != "" {
			body, err = gzip.NewReader(body)
			if err != nil {
				t.Fatal(err)
			}
		}
		if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, want) {
			t.Errorf("accepting %q got %d bytes and %v, want %d", accepted, len(got), err, len(want))
		}
	}
}

func TestABrowserThatHasTheClientIsNotSentItAgain(t *testing.T) {
	first := get("If-None-Match", `W/"an earlier one"`)
	again := get("If-None-Match", first.Header().Get("ETag"))
	if first.Code != http.StatusOK || again.Code != http.StatusNotModified || again.Body.Len() > 0 {
		t.Errorf("got %d, and then %d with %d bytes", first.Code, again.Code, again.Body.Len())
	}
}

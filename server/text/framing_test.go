package text_test

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestRequestsAreFoundHoweverTheInputIsCut(t *testing.T) {
	const script = "\ufeffwrite (name=\"a)\n\" (: \" (\n :)\r\n result=none)\r\n\r\n(: alone :)\n  read (result=name)\nread (#)\nsync ()"
	const want = "ok \nok \"a)\\n\"\nerror LEXICAL \"on line 8, column 7: '#': this character may appear only in a string\"\nok 1\n"
	for _, in := range []io.Reader{strings.NewReader(script), iotest.OneByteReader(strings.NewReader(script)), iotest.DataErrReader(strings.NewReader(script))} {
		f := open(t)
		var out strings.Builder
		f.must(f.server.Serve(t.Context(), "test", in, &out))
		if out.String() != want {
			t.Errorf("got %q, want %q", out.String(), want)
		}
	}
}

func TestTheBodyOfAnHTTPRequestIsNotObeyed(t *testing.T) {
	f := open(t)
	err := f.server.Serve(t.Context(), "test", strings.NewReader("POST / HTTP/1.1\r\nHost: x\r\n\r\nwrite ()\n"), io.Discard)
	if err == nil || !strings.Contains(err.Error(), "HTTP") {
		t.Errorf("the connection ended with %v", err)
	}
	f.expect("sync ()", "ok 0")
}

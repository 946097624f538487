package main

import (
	"syscall"
	"testing"
)

func TestCommandsTakeSeveralAddresses(t *testing.T) {
	t.Parallel()
	d := serve(t)
	gone := serve(t)
	gone.kill()
	servers := "--server=" + gone.web + "," + d.web
	winnow(t, "put", servers, "n", `{"$inc":1}`).prints(`{"clock":2}`)
	const want = `{"data":{"n":1},"clock":2}`
	winnow(t, "get", servers, "n").prints(want)
	w := launch(t, "", "watch", servers, "n")
	if line := w.line(); line != want {
		t.Errorf("got %s", line)
	}
	w.stop(syscall.SIGTERM)
	winnow(t, "get", servers+",ftp://x", "n").fails(`"ftp://x" is not a server's address`)
}

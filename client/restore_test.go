package client_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
)

func TestARestoreResetsAConnectedClient(t *testing.T) {
	u := newUser(t)
	shell := func(request string) string {
		var reply strings.Builder
		must(t, u.server.Shell(t.Context(), strings.NewReader(request), &reply))
		return reply.String()
	}
	u.write(`{"a": 1}`)
	dump := strings.TrimPrefix(shell("dump ()"), "ok ")
	u.write(`{"a": 2, "b": 2}`)
	w := u.watchJSON(`{"a": 1}`)
	equal(t, u.readJSON(`{"b": 1}`), `{"b":2}`)

	equal(t, shell("restore "+dump), "ok\n")
	update := next(u, w)
	equal(t, string(update.Value), `{"a":1}`)
	equal(t, update.Change.Reset, true)
	equal(t, u.readJSON(`{"b": 1}`, client.NotBefore(0)), `{"b":null}`)
}

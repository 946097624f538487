package server_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

var goodTokens = access.Policy{Authenticate: func(_ context.Context, token string) (access.Claims, error) {
	if token != "good" {
		return nil, errors.New("it is forged")
	}
	return access.Claims{"sub": "ann"}, nil
}}

func TestOnlyListedInterfacesAdmitAnonymousUsers(t *testing.T) {
	s := start(t, server.Config{})
	for i, c := range []struct {
		server.Application
		token  string
		status int
	}{
		{server.Application{}, "", 200},
		{server.Application{Access: goodTokens}, "", 401},
		{server.Application{Access: goodTokens}, "good", 200},
		{server.Application{Access: goodTokens, Anonymous: []string{"graffy"}}, "", 401},
		{server.Application{Access: goodTokens, Anonymous: []string{"graffy", "vertex"}}, "", 200},
		{server.Application{Access: goodTokens, Anonymous: []string{"vertex"}}, "bad", 401},
	} {
		must(t, s.Configure(t.Context(), c.Application))
		request := httptest.NewRequest(http.MethodPost, "http://localhost/vertex", strings.NewReader(`[{"do":"nop"}]`))
		request.Header.Set("Authorization", c.token)
		response := httptest.NewRecorder()
		s.ServeHTTP(response, request)
		if response.Code != c.status {
			t.Errorf("case %d: got %d %s", i, response.Code, response.Body)
		}
	}
	failsWith(t, s.Configure(t.Context(), server.Application{Anonymous: []string{"text"}}), "vertex or graffy")
}

func TestAConnectionThatANewPolicyWakesFindsItsInterfaceClosed(t *testing.T) {
	gate, open := access.NewGate(), goodTokens
	open.Anonymous = []string{"graffy"}
	must(t, gate.Set(open))
	verdicts := make(chan error, 1)
	var pass *access.Pass
	check := func() {
		viewer, err := pass.Viewer(t.Context())
		if err == nil {
			err = viewer.RequireToken("graffy")
		}
		verdicts <- err
	}
	pass = gate.Pass("", check)
	defer pass.Close()
	check()
	must(t, <-verdicts)
	must(t, gate.Set(goodTokens))
	equal(t, errors.Is(<-verdicts, wire.Unauthorized), true)
}

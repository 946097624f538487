package server

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestOnlyListedInterfacesAdmitAnonymousUsers(t *testing.T) {
	s, err := Open(Config{Data: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	tokens := access.Policy{Authenticate: func(_ context.Context, token string) (access.Claims, error) {
		if token != "good" {
			return nil, errors.New("it is forged")
		}
		return access.Claims{"sub": "ann"}, nil
	}}
	for i, c := range []struct {
		Application
		token    string
		admitted bool
	}{
		{Application{}, "", true},
		{Application{Access: tokens}, "", false},
		{Application{Access: tokens}, "good", true},
		{Application{Access: tokens, Anonymous: []string{"graffy"}}, "", false},
		{Application{Access: tokens, Anonymous: []string{"graffy", "vertex"}}, "", true},
		{Application{Access: tokens, Anonymous: []string{"vertex"}}, "bad", false},
	} {
		if err := s.Configure(t.Context(), c.Application); err != nil {
			t.Fatal(err)
		}
		_, err := s.admitted(t.Context(), "vertex", s.gate.Pass(c.token, nil))
		if c.admitted && err != nil || !c.admitted && !errors.Is(err, wire.Unauthorized) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
	if err := s.Configure(t.Context(), Application{Anonymous: []string{"text"}}); err == nil || !strings.Contains(err.Error(), "vertex or graffy") {
		t.Errorf("an unknown interface gave %v", err)
	}
}

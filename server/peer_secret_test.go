package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/internal/peertoken"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestAPeerTokenOpensOnlyTheTextPort(t *testing.T) {
	const peerSecret = "another secret, which only servers have"
	a := application(t, "auth: {secret: "+secret+", admin: auth.role == 'operator'}")
	s := start(t, server.Config{Application: a, Cluster: cluster.Options{Secret: []byte(peerSecret)}})
	port := s.listenText()
	answer := func(token string) string { return port.send(fmt.Sprintf("auth (%q)\n", token)).reply() }
	mintPeer := func(secret string) string {
		token, err := peertoken.Mint([]byte(secret))
		must(t, err)
		return token
	}
	for _, token := range []string{mintPeer(peerSecret), mintPeer(secret)} {
		equal(t, answer(token), "ok")
		s.readWith(token).refused(t, 401, wire.Unauthorized, "not signed")
		p := s.dial()
		p.send(helloWith(token))
		p.isTurnedAway("not signed")
	}

	// The application signs whatever claims it likes, and none makes a user a peer.
	posing, err := a.JWT.Mint("winnow", time.Hour, access.Claims{"admin": true, peertoken.Claim: mint(t, "root", time.Hour)})
	must(t, err)
	for token, mention := range map[string]string{
		mintPeer("not " + peerSecret): "does not have the peer secret", mintPeer(""): "does not have the peer secret",
		peerSecret: "not a JSON Web Token", posing: "for admins",
	} {
		if got := answer(token); !strings.HasPrefix(got, "error FORBIDDEN") || !strings.Contains(got, mention) {
			t.Errorf("got %s, want %q", got, mention)
		}
	}
}

func TestAPeerTokenIsNotJudgedByConditionsOnClaims(t *testing.T) {
	a := application(t, "auth: {secret: "+secret+", require: auth.azp == 'app'}")
	s := start(t, server.Config{Application: a})
	peerToken, err := peertoken.Mint([]byte(secret))
	must(t, err)
	token, err := a.JWT.Mint("winnow", time.Hour, access.Claims{"admin": true, peertoken.Claim: peerToken})
	must(t, err)
	equal(t, s.listenText().send(fmt.Sprintf("auth (%q)\n", token)).reply(), "ok")
	equal(t, s.metric(`winnow_rule_errors_total{kind="require"}`), 0)
}

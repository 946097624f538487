package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
)

// appAccepting returns an application in which one token is an admin's, and all others have expired.
func appAccepting(current string) server.Application {
	return server.Application{Access: access.Policy{Authenticate: func(_ context.Context, token string) (access.Claims, error) {
		if token != current {
			return nil, errors.New("it has expired")
		}
		return access.Claims{"sub": token, "admin": true}, nil
	}}}
}

func TestARenewedTokenLosesNoForwardedWrite(t *testing.T) {
	t.Parallel()
	var token atomic.Value
	token.Store("first")
	config := server.Config{Application: new(appAccepting("first"))}
	config.Cluster.Token = func() (string, error) { return token.Load().(string), nil }
	for _, kind := range []string{"replica", "member"} {
		t.Run(kind, func(t *testing.T) {
			token.Store("first")
			own := config
			if kind == "member" {
				own.Cluster.NATS = startNATS(t).ClientURL()
			}
			writer := start(t, own).awaitReady()
			writer.write(`{}`)
			if kind == "replica" {
				own.Cluster.ReplicaOf = writer.text.String()
			}
			follower := start(t, own).awaitReady()
			for _, next := range []string{"second", "third"} {
				follower.write(`{"before":{"$inc":1}}`)
				token.Store(next)
				must(t, writer.Configure(t.Context(), appAccepting(next)))
				// The writes are pipelined, so several are under way when the first is refused.
				var writes, replies, want []string
				for i := range 50 {
					writes = append(writes, fmt.Sprintf(`write (name=%q value="%d" result=literal=done)`, next, i))
					replies = append(replies, "ok done")
					want = append(want, fmt.Sprintf(`("%d")`, i))
				}
				equal(t, follower.shell(writes...), strings.Join(replies, "\n"))
				equal(t, writer.shell(fmt.Sprintf(`read (name=%q result=((value)))`, next)), "ok ("+strings.Join(want, " ")+")")
			}
			follower.awaitSameLog(writer)
		})
	}
}

func TestAWriteIsRefusedAsNotWrittenWhileNoTokenIsAccepted(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{})
	replica := master.replica().awaitReady()
	replica.write(`{"n":1}`)
	must(t, master.Configure(t.Context(), appAccepting("secret")))
	contains(t, replica.shell(`write (path=("n") value="2")`), "error AGAIN", "nothing was written")
	equal(t, master.read(`{"n":1}`), `{"n":1}`)
}

func appWithSecret(t *testing.T, secret, require, admin string) *server.Application {
	a := &server.Application{JWT: &access.JWT{Secret: []byte(strings.Repeat(secret, 32)), Issuer: "us", Audience: "app"}}
	var err error
	if require != "" {
		a.JWT.Require, err = access.ClaimsCondition(require)
		must(t, err)
	}
	if admin != "" {
		a.Access.Admin, err = access.ClaimsCondition(admin)
		must(t, err)
	}
	return a
}

func TestTheConfigurationsSecretAdmitsPeersWhateverItsConditions(t *testing.T) {
	inEachDeployment(t, server.Config{Application: appWithSecret(t, "s", "auth.azp == 'web'", "auth.role == 'operator'")}, func(t *testing.T, d deployment) {
		d.entry.write(`{"n":1}`)
		equal(t, d.writer.read(`{"n":1}`), `{"n":1}`)
	})
}

func TestAPeerIsDroppedWithTheSecretThatAdmittedIt(t *testing.T) {
	t.Parallel()
	master := start(t, server.Config{Application: appWithSecret(t, "s", "", "false")})
	replica := master.replica().awaitReady()
	replica.write(`{"n":1}`)
	must(t, master.Configure(t.Context(), *appWithSecret(t, "t", "", "false")))
	contains(t, replica.shell(`write (path=("n") value="2")`), "error AGAIN")
	must(t, replica.Configure(t.Context(), *appWithSecret(t, "t", "", "false")))
	master.write(`{"n":3}`)
	replica.awaitSameLog(master)
}

// The master here knows no secret, as one of an earlier version knows no peer tokens.
func TestTheMintedTokenIsStillAnAdmins(t *testing.T) {
	t.Parallel()
	a := appWithSecret(t, "s", "", "")
	authenticate, err := a.JWT.Authenticator(t.Context(), slog.Default())
	must(t, err)
	master := start(t, server.Config{Application: &server.Application{Access: access.Policy{Authenticate: authenticate}}})
	start(t, server.Config{Application: a, Cluster: cluster.Options{ReplicaOf: master.text.String()}}).awaitReady().write(`{"n":1}`)
	equal(t, master.read(`{"n":1}`), `{"n":1}`)
}

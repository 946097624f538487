package server_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

// An outage is a testServer whose provider has rotated its key and gone down.
type outage struct {
	*testServer
	provider *provider
	config   string
	newKey   signingKey
	// The testServer has the key of oldToken, and not that of newToken.
	oldToken, newToken string
}

func startOutage(t *testing.T) outage {
	const claims = `{"sub":"ann","iss":"us","aud":"app","admin":true}`
	oldKey, newKey := newECKey(t, "old"), newECKey(t, "new")
	p := newProvider(t, oldKey.published(`{}`))
	config := fmt.Sprintf("auth: {jwks_url: %q, issuer: us, audience: app}\n", p.URL)
	s := start(t, server.Config{Application: application(t, config)})
	p.publish()
	return outage{s, p, config, newKey, oldKey.sign(claims), newKey.sign(claims)}
}

func (p peer) isToldToTryAgain() {
	p.t.Helper()
	f, err := p.receive()
	if !websocket.IsCloseError(err, websocket.CloseTryAgainLater) || !strings.Contains(err.Error(), "cannot be checked now") {
		p.t.Errorf("got %s and %v, want the close code 1013", f.Parts, err)
	}
}

func TestAnOutageOfTheProviderIsTemporaryOnEveryInterface(t *testing.T) {
	overHTTP := func(method, route string) func(*testing.T, outage) {
		return func(t *testing.T, o outage) {
			w := o.fromPage(method, "localhost", route, "Authorization", "Bearer "+o.newToken, "Accept", "text/event-stream")
			if w.Code != http.StatusServiceUnavailable || !strings.Contains(w.Body.String(), "unavailable") || w.Header().Get("WWW-Authenticate") != "" {
				t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
			}
		}
	}
	for name, test := range map[string]func(*testing.T, outage){
		"read":          overHTTP("POST", "/v1/read"),
		"write":         overHTTP("POST", "/v1/write"),
		"backup":        overHTTP("GET", "/v1/backup"),
		"event stream":  overHTTP("GET", "/v1/watch?q=%7B%7D"),
		"vertex":        overHTTP("POST", "/vertex"),
		"Graffy read":   overHTTP("POST", "/graffy?op=read"),
		"Graffy stream": overHTTP("GET", "/graffy?q=%5B%5D"),
		"Graffy socket": func(t *testing.T, o outage) {
			conn, response, err := new(websocket.Dialer).Dial("ws://"+o.address+"/graffy", nil)
			must(t, err)
			defer response.Body.Close()
			defer conn.Close()
			p := peer{t, conn, websocket.TextMessage}
			p.send(fmt.Sprintf(`["1","read",[],{"token":%q}]`, o.newToken))
			_, message, err := conn.ReadMessage()
			must(t, err)
			equal(t, strings.HasPrefix(string(message), `["1","unavailable: `), true)
			p.isToldToTryAgain()
		},
		"WebSocket": func(_ *testing.T, o outage) {
			p := o.dial()
			p.send(helloWith(o.newToken))
			p.isToldToTryAgain()
		},
		"WebSocket refresh": func(_ *testing.T, o outage) {
			p := o.dial()
			p.ask(helloWith(o.oldToken))
			p.send("[" + helloWith(o.newToken) + `,{"op":"write","id":2,"write":{"merge":{"n":{"set":3}}}}]`)
			p.isToldToTryAgain()
		},
		"text": func(t *testing.T, o outage) {
			rest := o.listenText().send(fmt.Sprintf("auth (%q)\nwrite (path=(\"n\") value=\"1\")\n", o.newToken)).rest()
			if !strings.HasPrefix(rest, "error AGAIN") || strings.Count(rest, "\n") != 1 {
				t.Errorf("got %q", rest)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := startOutage(t)
			test(t, o)
			equal(t, string(o.readWith(o.oldToken).Data), `{"n":null}`)
		})
	}
}

func TestTheGoClientKeepsItsWritesThroughAnOutageOfTheProvider(t *testing.T) {
	o := startOutage(t)
	ctx, cancel := context.WithTimeout(t.Context(), giveUp)
	defer cancel()
	c, err := client.Dial(ctx, o.address, client.WithFile(t.TempDir()+"/cache"), client.WithToken(func(context.Context) (string, error) { return o.newToken, nil }))
	must(t, err)
	defer c.Close()
	written := make(chan error, 1)
	go func() {
		_, err := c.Write(ctx, map[string]int{"n": 1})
		written <- err
	}()
	for state := range c.States(ctx) {
		if state.Err != nil && state.Pending == 1 {
			equal(t, wire.ErrorOf(state.Err).Code, wire.Unavailable)
			break
		}
	}
	o.provider.publish(o.newKey.published(`{}`))
	must(t, <-written)
	equal(t, string(o.readWith(o.newToken).Data), `{"n":1}`)
}

func TestAReloadDuringAnOutageKeepsTheKeysOfTheSameURL(t *testing.T) {
	o := startOutage(t)
	p := o.dial()
	p.ask(helloWith(o.oldToken))
	elsewhere := strings.Replace(o.config, o.provider.URL, o.provider.URL+"/other", 1)
	failsWith(t, o.Configure(t.Context(), *application(t, elsewhere)), "cannot fetch the key set")

	for range 2 {
		must(t, o.Configure(t.Context(), *application(t, o.config+"origins: https://app.example")))
	}
	equal(t, o.fromPage("GET", "localhost", "/healthz", "Origin", "https://app.example").Code, http.StatusOK)
	equal(t, string(p.ask(helloWith(o.oldToken)).Parts), `[{"id":9,"result":[[]]}]`)
	o.readWith(o.newToken).refused(t, 503, wire.Unavailable, "key set cannot be fetched")

	o.provider.publish(o.newKey.published(`{}`))
	must(t, o.Configure(t.Context(), *application(t, o.config)))
	p.isTurnedAway("not signed")
}

func TestAProgramsAuthenticatorCanReportAnOutage(t *testing.T) {
	var down atomic.Bool
	policy := access.Policy{Authenticate: func(_ context.Context, token string) (access.Claims, error) {
		switch {
		case down.Load():
			return nil, fmt.Errorf("the session store is %w", wire.Unavailable)
		case token != "good":
			return nil, errors.New("it is forged")
		}
		return access.Claims{"sub": "ann"}, nil
	}}
	s := start(t, server.Config{Application: &server.Application{Access: policy}})
	s.readWith("bad").refused(t, 401, wire.Unauthorized, "forged")
	p := s.dial()
	p.ask(helloWith("good"))

	down.Store(true)
	s.readWith("good").refused(t, 503, wire.Unavailable, "session store")
	must(t, s.Configure(t.Context(), server.Application{Access: policy}))
	p.isToldToTryAgain()
	down.Store(false)
	equal(t, s.readWith("good").status, http.StatusOK)
}

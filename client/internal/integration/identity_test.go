package integration_test

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	secret = "0123456789abcdef0123456789abcdef"
	chat   = `
auth: {secret: ` + secret + `}
rules:
  pins: {read: auth != null}
  rooms: {read: auth != null}
  rooms/{room}: {read: "exists('rooms', room, 'members', auth.sub)"}
  rooms/{room}/messages/{id}: {write: "exists('rooms', room, 'members', auth.sub) && new.by == auth.sub"}
  drafts/{user}: {read: user == auth.sub, write: user == auth.sub}
`
	// roomQuery reads the room's messages, and one of them again behind a link.
	roomQuery = `{"rooms":{"den":{"messages":[{},{"text":1}]}},"pins":{"top":{"text":1}}}`
	inRoom    = `{"pins":{"top":{"text":"hush"}},"rooms":{"den":{"messages":[{"$key":"1","text":"hush"}]}}}`
	outOfRoom = `{"pins":{"top":null},"rooms":{"den":null}}`
)

// newChat starts a server with a room whose members are ann and bob.
func newChat(t *testing.T) *testServer {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "winnow.yaml")
	must(t, os.WriteFile(file, []byte(chat), 0o600))
	app, err := server.ReadApplication(file)
	must(t, err)
	s := newTestServer(t, server.Config{Application: &app})
	s.write(`{"rooms": {"den": {"members": {"ann": true, "bob": true}, "messages": {"1": {"by": "ann", "text": "hush"}}}},
		"pins": {"top": {"$link": ["rooms", "den", "messages", "1"]}}}`)
	return s
}

func mint(name string, lifetime time.Duration) (string, error) {
	return access.JWT{Secret: []byte(secret)}.Mint(name, lifetime, nil)
}

func asUser(name string) client.DialOption {
	return client.WithToken(func(context.Context) (string, error) { return mint(name, time.Hour) })
}

// sameJSON ignores the order of members.
func sameJSON(t *testing.T, got []byte, want string) {
	t.Helper()
	var a, b any
	must(t, errors.Join(json.Unmarshal(got, &a), json.Unmarshal([]byte(want), &b)))
	equal(t, a, b)
}

func TestRevokedRowsLeaveTheCacheAndComeBack(t *testing.T) {
	for name, away := range map[string]bool{"online": false, "away": true} {
		t.Run(name, func(t *testing.T) {
			s := newChat(t)
			file := filepath.Join(t.TempDir(), "cache")
			ann := s.dial(wire.MessagePack, asUser("ann"))
			bob := s.dial(wire.JSON, asUser("bob"), client.WithFile(file))
			anns := ann.watchJSON(roomQuery)
			bob.awaitState(func(state client.State) bool { return state.Connected })
			bobs := bob.watchJSON(roomQuery)
			const unwatched = `{"rooms":{"den":{"messages":{"1":{"by":1}}}}}`
			equal(t, bob.readJSON(unwatched), s.readDirect(unwatched))
			setMember := func(value string) {
				if away {
					bob.cut()
					defer bob.heal()
				}
				s.write(`{"rooms": {"den": {"members": {"bob": %s}}}}`, value)
			}

			setMember("null")
			sameJSON(t, next(bob, bobs).Value, outOfRoom)
			sameJSON(t, []byte(bob.readJSON(unwatched, client.NotBefore(0))), `{"rooms":{"den":null}}`)
			_, err := bob.Write(s.ctx, map[string]string{"by": "bob"}, "rooms", "den", "messages", "2")
			expectError(t, err, wire.Forbidden, "/rooms/den/messages/2")
			ann.catchUp()
			if update, changed := poll(t, anns); changed {
				t.Errorf("ann's result became %s", update.Value)
			}

			setMember("true")
			sameJSON(t, next(bob, bobs).Value, inRoom)

			setMember("null")
			sameJSON(t, next(bob, bobs).Value, outOfRoom)
			must(t, bob.Close())
			restarted := s.startOffline(file, asUser("bob"))
			sameJSON(t, []byte(restarted.readJSON(roomQuery, client.NotBefore(0))), outOfRoom)
		})
	}
}

func TestTheNextUserOfAFileGetsNeitherTheCacheNorTheQueue(t *testing.T) {
	s := newChat(t)
	file := filepath.Join(t.TempDir(), "cache")
	ann := s.dial(wire.MessagePack, asUser("ann"), client.WithFile(file))
	sameJSON(t, []byte(ann.readJSON(roomQuery)), inRoom)
	ann.cut()
	_, err := ann.Queue("unsent", "drafts", "ann")
	must(t, errors.Join(err, ann.Close()))

	for _, options := range [][]client.DialOption{{asUser("cy")}, nil} {
		other := s.startOffline(file, options...)
		equal(t, other.State().Pending, 0)
		reading := inBackground(func() error {
			r, err := client.Read[json.RawMessage](s.ctx, other.Client, client.Query(parse(t, roomQuery)), client.NotBefore(0))
			if strings.Contains(string(r.Value), "hush") {
				t.Errorf("another user read %s", r.Value)
			}
			return err
		})
		other.heal()
		must(t, errors.Join(reading(), other.Close()))
	}
	equal(t, s.readDirect(`{"drafts":1}`), `{"drafts":null}`)

	ann = s.startOffline(file, asUser("ann"))
	sameJSON(t, []byte(ann.readJSON(roomQuery, client.NotBefore(0))), inRoom)
	ann.heal()
	must(t, ann.Flush(s.ctx))
	equal(t, s.readDirect(`{"drafts":1}`), `{"drafts":{"ann":"unsent"}}`)
}

func TestAClientStaysWithItsFirstUser(t *testing.T) {
	s := newChat(t)
	var name atomic.Value
	name.Store("ann")
	tc := s.dial(wire.MessagePack, client.WithToken(func(context.Context) (string, error) { return mint(name.Load().(string), time.Hour) }))
	s.stop()
	write, err := tc.Queue("unsent", "drafts", "ann")
	must(t, err)
	name.Store("bob")
	tc.awaitState(func(state client.State) bool { return errors.Is(state.Err, wire.Unauthorized) })
	expectError(t, tc.State().Err, wire.Unauthorized, `for "bob" and this client for "ann"`)
	s.start()
	name.Store("ann")
	_, err = write.Wait(s.ctx)
	must(t, err)
}

func TestDeliveryStopsWhenATokenExpiresAndResumesWithANewOne(t *testing.T) {
	s := newChat(t)
	var token atomic.Value
	renew := func(lifetime time.Duration) {
		minted, err := mint("ann", lifetime)
		must(t, err)
		token.Store(minted)
	}
	renew(time.Hour)
	tc := s.dial(wire.MessagePack, client.WithToken(func(context.Context) (string, error) { return token.Load().(string), nil }))
	w := tc.watchJSON(roomQuery)
	// The next connection starts with a token that is about to expire.
	renew(2 * time.Second)
	tc.cut()
	tc.heal()
	tc.awaitState(func(state client.State) bool { return errors.Is(state.Err, wire.Unauthorized) })
	expectError(t, tc.State().Err, wire.Unauthorized, "expired")

	s.write(`{"rooms": {"den": {"messages": {"2": {"text": "meanwhile"}}}}}`)
	update, err := w.Next(s.ctx)
	must(t, err)
	equal(t, update.Status, client.Status{Stale: true})
	sameJSON(t, update.Value, inRoom)

	renew(time.Hour)
	update = next(tc, w)
	equal(t, string(update.Value), s.readDirect(roomQuery))
	if change := update.Change; change.Reset || strings.Contains(change.Graph.String(), "hush") {
		t.Errorf("it did not resume: %+v", change)
	}
}

func TestATokenIsRefreshedOnTheOpenConnection(t *testing.T) {
	s := newChat(t)
	lifetime := 4 * time.Second
	tc := s.dial(wire.MessagePack, client.WithToken(func(context.Context) (string, error) {
		defer func() { lifetime = time.Hour }()
		return mint("ann", lifetime)
	}))
	tc.awaitRequest()
	claims := jwt.MapClaims{}
	tc.update(func() {
		_, _, err := jwt.NewParser().ParseUnverified(tc.requests[0].Auth, claims)
		must(t, err)
		equal(t, tc.dials, 1)
	})
	if expiry, _ := claims.GetExpirationTime(); time.Until(expiry.Time) < time.Minute {
		t.Errorf("the token that was shown expires at %v", expiry)
	}
	sameJSON(t, []byte(tc.readJSON(roomQuery)), inRoom)
}

func TestDialSaysWhyThereIsNoToken(t *testing.T) {
	s := newChat(t)
	signedOut := errors.New("signed out")
	dial := func(token string, err error) error {
		_, err = client.Dial(s.ctx, *s.address.Load(), client.WithToken(func(context.Context) (string, error) { return token, err }))
		return err
	}
	expectError(t, dial("", signedOut), signedOut, "cannot get a token")
	expectError(t, dial("garbage", nil), wire.Unauthorized, "not a JSON Web Token")
	expectError(t, dial(mint("ann", -time.Hour)), wire.Unauthorized, "expired")
}

package server_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"
)

// A signingKey is one of an identity provider's keys.
type signingKey struct {
	t       *testing.T
	id      string
	method  jwt.SigningMethod
	private crypto.Signer
}

func newECKey(t *testing.T, id string) signingKey {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	return signingKey{t, id, jwt.SigningMethodES256, private}
}

func newRSAKey(t *testing.T, id string) signingKey {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	return signingKey{t, id, jwt.SigningMethodRS256, private}
}

// object reads JSON objects into one. A later member replaces an earlier one, and null removes it.
func object(t *testing.T, texts ...string) map[string]any {
	t.Helper()
	members := map[string]any{}
	for _, text := range texts {
		must(t, json.Unmarshal([]byte(text), &members))
	}
	maps.DeleteFunc(members, func(_ string, value any) bool { return value == nil })
	return members
}

// published returns k as an entry of a key set, with further members.
func (k signingKey) published(more string) map[string]any {
	jwk, err := jwkset.NewJWKFromKey(k.private.Public(), jwkset.JWKOptions{Metadata: jwkset.JWKMetadataOptions{KID: k.id}})
	must(k.t, err)
	text, err := json.Marshal(jwk.Marshal())
	must(k.t, err)
	return object(k.t, string(text), more)
}

// sign returns a token that is good for an hour, with the claims of some JSON objects.
func (k signingKey) sign(claims ...string) string {
	all := jwt.MapClaims{"iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, object(k.t, claims...))
	token := jwt.NewWithClaims(k.method, all)
	token.Header["kid"] = k.id
	signed, err := token.SignedString(k.private)
	must(k.t, err)
	return signed
}

// A provider serves a key set on loopback. Without keys it answers 503.
type provider struct {
	*httptest.Server
	mu   sync.Mutex
	keys []map[string]any
}

func newProvider(t *testing.T, keys ...map[string]any) *provider {
	p := &provider{keys: keys}
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if len(p.keys) == 0 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		_ = json.NewEncoder(w).Encode(map[string]any{"keys": p.keys})
	}))
	t.Cleanup(p.Close)
	return p
}

func (p *provider) publish(keys ...map[string]any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keys = keys
}

func (s *testServer) readWith(token string) reply {
	s.t.Helper()
	return s.request(http.MethodPost, "/v1/read", `{"n":1}`, "Authorization", "Bearer "+token)
}

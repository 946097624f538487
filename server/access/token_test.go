package access_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

// checker returns a function that signs good claims, with changes, and expects the
// gate to refuse the token with a text, or for none to accept it.
func checker(t *testing.T, j access.JWT) func(method jwt.SigningMethod, key any, kid string, changes jwt.MapClaims, mention string) {
	j.Issuer = "us"
	j.Audience = "app"
	authenticate, err := j.Authenticator(t.Context(), slog.New(slog.DiscardHandler))
	gate := access.NewGate()
	err = errors.Join(err, gate.Set(access.Policy{Authenticate: authenticate}))
	if err != nil {
		t.Fatal(err)
	}
	return func(method jwt.SigningMethod, key any, kid string, changes jwt.MapClaims, mention string) {
		t.Helper()
		claims := jwt.MapClaims{"sub": "ann", "iss": "us", "aud": []string{"x", "app"}, "exp": time.Now().Add(time.Hour).Unix()}
		for name, value := range changes {
			claims[name] = value
			if value == nil {
				delete(claims, name)
			}
		}
		unsigned := jwt.NewWithClaims(method, claims)
		unsigned.Header["kid"] = kid
		token, err := unsigned.SignedString(key)
		if err != nil {
			t.Fatal(err)
		}
		_, err = gate.Pass(token, nil).Viewer(t.Context())
		if errors.Is(err, wire.Unauthorized) != (mention != "") || err != nil && (mention == "" || !strings.Contains(err.Error(), mention)) {
			t.Errorf("%s %s %v: got %v, want %q", method.Alg(), kid, changes, err, mention)
		}
	}
}

func TestTokensSignedWithASecret(t *testing.T) {
	secret := []byte(strings.Repeat("s", 32))
	check := checker(t, access.JWT{Secret: secret})
	for mention, changes := range map[string]jwt.MapClaims{
		"": nil, "expired": {"exp": 1}, "lacks an expiry": {"exp": nil}, "malformed": {"exp": "never"}, "not valid yet": {"nbf": 1 << 40},
		"another issuer": {"iss": "them"}, "another audience": {"aud": "x"}, "or audience": {"aud": nil}, `"sub"`: {"sub": nil}, "as a string": {"sub": 7},
	} {
		check(jwt.SigningMethodHS256, secret, "", changes, mention)
	}
	check(jwt.SigningMethodHS256, secret, "", jwt.MapClaims{"nbf": time.Now().Unix() + 4}, "")
	check(jwt.SigningMethodHS256, secret, "", jwt.MapClaims{"exp": time.Now().Unix() - 1}, "expired")
	check(jwt.SigningMethodHS256, append(secret, 1), "", nil, "not signed")
	check(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "", nil, "not signed")
}

func TestTokensOfAKeySetThatRotates(t *testing.T) {
	keyOf := func(id string) ed25519.PrivateKey {
		return ed25519.NewKeyFromSeed([]byte(strings.Repeat(id, ed25519.SeedSize)))
	}
	publicOf := func(id string) []byte { return keyOf(id).Public().(ed25519.PublicKey) }
	var current atomic.Value
	current.Store("1")
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		id := current.Load().(string)
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":%q,"x":%q}]}`, id, base64.RawURLEncoding.EncodeToString(publicOf(id)))
	}))
	defer provider.Close()
	check := checker(t, access.JWT{KeysURL: provider.URL})
	check(jwt.SigningMethodEdDSA, keyOf("1"), "1", nil, "")
	check(jwt.SigningMethodEdDSA, keyOf("2"), "1", nil, "not signed")
	check(jwt.SigningMethodHS256, publicOf("1"), "1", nil, "not signed")
	check(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "1", nil, "not signed")
	current.Store("2")
	check(jwt.SigningMethodEdDSA, keyOf("2"), "2", nil, "")
	check(jwt.SigningMethodEdDSA, keyOf("1"), "1", nil, "not signed")
}

func TestADocumentWithoutKeysIsNoKeySet(t *testing.T) {
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, `{"issuer":"us","jwks_uri":"/keys"}`)
	}))
	defer provider.Close()
	_, err := access.JWT{KeysURL: provider.URL, Issuer: "us", Audience: "app"}.Authenticator(t.Context(), slog.New(slog.DiscardHandler))
	if !strings.Contains(fmt.Sprint(err), "jwks_uri") {
		t.Errorf("got %v", err)
	}
}

func TestAnAuthenticatorsExpiryIsNeverIgnored(t *testing.T) {
	w := newWorld(t, `{}`)
	future := time.Now().Add(time.Hour)
	for exp, good := range map[any]bool{
		nil: true, future.Unix(): true, future: true, json.Number(fmt.Sprint(future.Unix())): true,
		1: false, time.Unix(1, 0): false, json.Number("1"): false, uint32(1): false, "soon": false,
	} {
		w.must(w.gate.Set(access.Policy{Authenticate: func(context.Context, string) (access.Claims, error) {
			return access.Claims{"sub": "ann", "exp": exp}, nil
		}}))
		if _, err := w.gate.Pass("token", nil).Viewer(t.Context()); (err == nil) != good {
			t.Errorf("exp is the %T %[1]v: %v", exp, err)
		}
	}
}

func TestAConditionCanSayWhoIsAnAdmin(t *testing.T) {
	w := newWorld(t, `{"a":1}`)
	staff, err := access.ClaimsCondition("auth.role == 'staff'")
	w.must(err)
	w.must(w.gate.Set(access.Policy{Authenticate: byName, Admin: staff, Rules: []access.Rule{}}))
	w.reads("ann staff", `{"a":1}`, `{"a":1}`)
	w.reads("root", `{"a":1}`, `{"a":null}`)
}

func TestIntegersInClaimsAndWholeValuesAreExact(t *testing.T) {
	w := newWorld(t, `{"orgs":{"mine":{"id":9007199254740993},"other":{"id":9007199254740992}},
		"docs":{"mine":{"to":[9007199254740993]},"other":{"to":[9007199254740992]}},"levels":{"3":true},"sums":1}`)
	j := access.JWT{Secret: []byte(strings.Repeat("s", 32))}
	authenticate, err := j.Authenticator(t.Context(), slog.New(slog.DiscardHandler))
	w.must(err)
	policy := access.Policy{Authenticate: authenticate}
	for path, text := range map[string]string{
		"orgs/{o}": "data.id == auth.org",
		"docs/{d}": "auth.teams[0].id in data.to",
		"sums":     "auth.level + 1 == 4 && auth.share * 2.0 == 1.0 && exists('levels', auth.level)",
	} {
		read, err := access.ReadCondition(path, text)
		w.must(err)
		policy.Rules = append(policy.Rules, access.Rule{Path: path, Read: read})
	}
	w.must(w.gate.Set(policy))
	const id = int64(1<<53 + 1)
	token, err := j.Mint("ann", time.Hour, access.Claims{"org": id, "teams": []any{map[string]any{"id": id}}, "level": 3, "share": 0.5})
	w.must(err)
	w.reads(token, `{"docs":[{},{}],"orgs":[{},{}],"sums":1}`, `{"docs":[{"$key":"mine"}],"orgs":[{"$key":"mine"}],"sums":1}`)
}

package access_test

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

func privateKey(id string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(id))
	return ed25519.NewKeyFromSeed(seed[:])
}

// publicKey returns a JSON Web Key. Further members start with a comma.
func publicKey(id, more string) string {
	x := base64.RawURLEncoding.EncodeToString(privateKey(id).Public().(ed25519.PublicKey))
	return fmt.Sprintf(`{"kty":"OKP","crv":"Ed25519","kid":%q,"x":%q%s}`, id, x, more)
}

func answering(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func publishing(keys ...string) http.HandlerFunc {
	return answering(`{"keys":[` + strings.Join(keys, ",") + `]}`)
}

// A provider serves a key set within a synctest bubble, and has a gate that uses it.
type provider struct {
	t       *testing.T
	handler atomic.Pointer[http.HandlerFunc]
	fetches atomic.Int64
	gate    *access.Gate
	log     strings.Builder
}

func withProvider(t *testing.T, first http.HandlerFunc, test func(*testing.T, *provider)) {
	synctest.Test(t, func(t *testing.T) {
		p := &provider{t: t, gate: access.NewGate()}
		p.serve(first)
		usual := http.DefaultTransport
		http.DefaultTransport = p
		t.Cleanup(func() {
			synctest.Wait()
			http.DefaultTransport = usual
		})
		j := access.JWT{KeysURL: "http://localhost/keys", Issuer: "us", Audience: "app"}
		authenticate, err := j.Authenticator(t.Context(), slog.New(slog.NewTextHandler(&p.log, nil)))
		err = errors.Join(err, p.gate.Set(access.Policy{Authenticate: authenticate}))
		if err != nil {
			t.Fatal(err)
		}
		test(t, p)
	})
}

func (p *provider) serve(h http.HandlerFunc) { p.handler.Store(&h) }

func (p *provider) RoundTrip(r *http.Request) (*http.Response, error) {
	const latency = 100 * time.Millisecond
	p.fetches.Add(1)
	w := httptest.NewRecorder()
	(*p.handler.Load())(w, r)
	select {
	case <-time.After(latency):
		return w.Result(), nil
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
}

func (p *provider) show(ctx context.Context, method jwt.SigningMethod, key any, id string) error {
	token := jwt.NewWithClaims(method, jwt.MapClaims{"sub": "ann", "iss": "us", "aud": "app", "exp": time.Now().Add(time.Hour).Unix()})
	if id != "" {
		token.Header["kid"] = id
	}
	signed, err := token.SignedString(key)
	if err == nil {
		_, err = p.gate.Pass(signed, nil).Viewer(ctx)
	}
	return err
}

// expect shows a token that is signed with the key of an id.
func (p *provider) expect(id string, want error) {
	p.t.Helper()
	if err := p.show(p.t.Context(), jwt.SigningMethodEdDSA, privateKey(id), id); !errors.Is(err, want) {
		p.t.Errorf("key %s: got %v, want %v", id, err, want)
	}
}

func (p *provider) expectLogged(text string, times int) {
	p.t.Helper()
	synctest.Wait()
	if strings.Count(p.log.String(), text) != times {
		p.t.Errorf("want %q %d times in the log:\n%s", text, times, &p.log)
	}
}

func TestAnUnusableKeyIsSkipped(t *testing.T) {
	for name, odd := range map[string]string{
		"unknown type":     `{"kty":"AKP","kid":"odd","alg":"ML-DSA-44","pub":"AQAB"}`,
		"unknown curve":    `{"kty":"EC","kid":"odd","crv":"secp256k1","x":"AQAB","y":"AQAB"}`,
		"off its curve":    `{"kty":"EC","kid":"odd","crv":"P-256","x":"AQAB","y":"AQAB"}`,
		"key agreement":    strings.Replace(publicKey("odd", ""), "Ed25519", "X25519", 1),
		"bad base64":       `{"kty":"RSA","kid":"odd","n":"!?","e":"AQAB"}`,
		"short modulus":    `{"kty":"RSA","kid":"odd","n":"AQAB","e":"AQAB"}`,
		"no modulus":       `{"kty":"RSA","kid":"odd"}`,
		"numeric exponent": `{"kty":"RSA","kid":"odd","n":"AQAB","e":65537}`,
		"for encryption":   publicKey("odd", `,"use":"enc"`),
		"for wrapping":     publicKey("odd", `,"key_ops":["wrapKey"]`),
		"unknown alg":      publicKey("odd", `,"alg":"RSA-OAEP"`),
		"another's alg":    publicKey("odd", `,"alg":"RS256"`),
		"numeric alg":      publicKey("odd", `,"alg":7`),
		"the same id":      `{"kty":"AKP","kid":"good"}`,
		"text":             `"odd"`, "null": `null`, "list": `[]`, "empty": `{}`,
	} {
		t.Run(name, func(t *testing.T) {
			withProvider(t, publishing(publicKey("good", ""), odd, publicKey("last", "")), func(_ *testing.T, p *provider) {
				p.expect("good", nil)
				p.expect("last", nil)
				p.expect("odd", wire.Unauthorized)
				p.expectLogged(`msg="skipped a key of the key set" position=2`, 1)
			})
		})
	}
}

func TestAKeyWithOddMetadataIsUsed(t *testing.T) {
	for _, more := range []string{
		`,"x5t":"9E9C2E3A51D6B1F1A6C1D1E0F0A1B2C3D4E5F607"`, `,"x5t#S256":7`, `,"x5c":["no certificate"]`, `,"x5c":"one"`,
		`,"x5u":"no URL"`, `,"key_ops":["verify","audit"]`, `,"use":null,"cloud_instance_name":{}`,
	} {
		withProvider(t, publishing(publicKey("odd", more)), func(_ *testing.T, p *provider) { p.expect("odd", nil) })
	}
}

func TestASymmetricKeyInAKeySetVerifiesNothing(t *testing.T) {
	secret := []byte(strings.Repeat("s", 32))
	symmetric := fmt.Sprintf(`{"kty":"oct","kid":"shared","alg":"HS256","k":%q}`, base64.RawURLEncoding.EncodeToString(secret))
	withProvider(t, publishing(symmetric, publicKey("good", "")), func(t *testing.T, p *provider) {
		for _, id := range []string{"shared", ""} {
			if err := p.show(t.Context(), jwt.SigningMethodHS256, secret, id); !errors.Is(err, wire.Unauthorized) {
				t.Errorf("with the id %q: %v", id, err)
			}
		}
		p.expectLogged("symmetric", 1)
		p.expectLogged(base64.RawURLEncoding.EncodeToString(secret), 0)
	})
}

func TestTokensWithANewKeyShareOneFetch(t *testing.T) {
	for _, id := range []string{"new", ""} {
		withProvider(t, publishing(publicKey("old", "")), func(t *testing.T, p *provider) {
			p.serve(publishing(publicKey("new", "")))
			// The client that causes the fetch leaves before its end.
			impatient, leave := context.WithCancel(t.Context())
			var clients sync.WaitGroup
			clients.Go(func() { _ = p.show(impatient, jwt.SigningMethodEdDSA, privateKey("new"), id) })
			synctest.Wait()
			for range 30 {
				clients.Go(func() {
					if err := p.show(t.Context(), jwt.SigningMethodEdDSA, privateKey("new"), id); err != nil {
						t.Errorf("with the id %q: %v", id, err)
					}
				})
			}
			leave()
			clients.Wait()
			if fetches := p.fetches.Load(); fetches != 2 {
				t.Errorf("%d fetches, want the first and one more", fetches)
			}
			p.expect("old", wire.Unauthorized)
		})
	}
}

func TestMadeUpKeyIDsNeitherFloodTheProviderNorLockOutANewKey(t *testing.T) {
	withProvider(t, publishing(publicKey("old", "")), func(t *testing.T, p *provider) {
		var clients sync.WaitGroup
		ticks := time.Tick(50 * time.Millisecond)
		for i := range 400 {
			<-ticks
			clients.Go(func() { p.expect(fmt.Sprint("made up ", i), wire.Unauthorized) })
			// Some keys appear while a fetch is under way that does not have them yet.
			if i >= 100 && i < 150 {
				var keys []string
				for n := range i + 1 {
					keys = append(keys, publicKey(fmt.Sprint(n), ""))
				}
				p.serve(publishing(keys...))
				clients.Go(func() { p.expect(fmt.Sprint(i), nil) })
			}
		}
		clients.Wait()
		if fetches := p.fetches.Load(); fetches > 15 {
			t.Errorf("%d fetches in 20 seconds", fetches)
		}
	})
}

func TestTheLastGoodKeysOutlastAnOutage(t *testing.T) {
	for name, outage := range map[string]http.HandlerFunc{
		"503":           func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"404":           http.NotFound,
		"hang":          func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"no keys":       publishing(),
		"no usable key": publishing(`{"kty":"oct","k":"AQAB"}`),
		"no list":       answering(`{"error":"busy"}`),
		"a page":        answering(`<html>`),
		"nothing":       answering(``),
		"too much":      answering(strings.Repeat(" ", 5<<20) + `{"keys":[` + publicKey("other", "") + `]}`),
	} {
		t.Run(name, func(t *testing.T) {
			withProvider(t, publishing(publicKey("old", "")), func(t *testing.T, p *provider) {
				p.serve(outage)
				p.expect("new", wire.Unavailable)
				p.expect("old", nil)
				if err := p.show(t.Context(), jwt.SigningMethodEdDSA, privateKey("forged"), "old"); !errors.Is(err, wire.Unauthorized) {
					t.Errorf("a forged token with a known key's id: %v", err)
				}
				<-time.After(5 * time.Minute)
				p.expect("old", nil)
				p.expectLogged("the last good keys stay", 1)

				p.serve(publishing(publicKey("new", "")))
				<-time.After(2 * time.Minute)
				p.expect("old", wire.Unauthorized)
				p.expect("new", nil)
			})
		})
	}
}

func TestAWithdrawnKeyIsDroppedWithinAnHour(t *testing.T) {
	withProvider(t, publishing(publicKey("old", "")), func(_ *testing.T, p *provider) {
		p.serve(publishing(publicKey("new", "")))
		<-time.After(time.Hour + time.Second)
		p.expect("old", wire.Unauthorized)
	})
}

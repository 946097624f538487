package main

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// keySetConfig returns a configuration whose key set is on loopback, and a function that signs
// its admins' tokens. Anybody may read and write n.
func keySetConfig(t *testing.T) (config string, sign func(lifetime time.Duration) string) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public))
	}))
	t.Cleanup(provider.Close)
	text := fmt.Sprintf("auth: {jwks_url: %q, issuer: us, audience: app, admin: auth.role == 'operator'}\nrules: {n: {read: true, write: true}}", provider.URL)
	return save(t, "winnow.yaml", text), func(lifetime time.Duration) string {
		claims := jwt.MapClaims{"sub": "peer", "iss": "us", "aud": "app", "role": "operator", "exp": time.Now().Add(lifetime).Unix()}
		token, err := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims).SignedString(private)
		must(t, err)
		return token
	}
}

// stopWithoutLogging stops d, and checks that its log has none of some credentials.
func (d *daemon) stopWithoutLogging(credentials ...string) {
	d.t.Helper()
	d.stop(syscall.SIGTERM)
	for _, credential := range credentials {
		if strings.Contains(d.stderr.String(), credential) {
			d.t.Errorf("the log has %q:\n%s", credential, &d.stderr)
		}
	}
}

func TestServersWithAPeerSecretAdmitEachOther(t *testing.T) {
	t.Parallel()
	const secret = "0123456789abcdef-for-the-servers-alone"
	config, _ := keySetConfig(t)
	master := serve(t, "--config", config, "--log-level", "debug", "--peer-secret-file", save(t, "secret", secret))
	utf16 := "\xff\xfe" + strings.Join(strings.Split(secret+"\r\n", ""), "\x00") + "\x00"
	for i, saved := range []string{"\ufeff" + secret + "\r\n", utf16} {
		replica := serve(t, "--config", config, "--log-level", "debug", "--replica-of", master.text, "--peer-secret-file", save(t, "secret", saved))
		replica.run("put", "n", fmt.Sprint(i)).prints(`{"clock":`)
		master.run("get", "n").prints(fmt.Sprintf(`{"data":{"n":%d}`, i))
		replica.stopWithoutLogging(secret, "eyJ")
	}
	master.stopWithoutLogging(secret, "eyJ")
}

func TestThePeerTokenFileIsReadAgain(t *testing.T) {
	t.Parallel()
	config, sign := keySetConfig(t)
	master := serve(t, "--config", config)
	first := sign(2 * time.Second)
	file := save(t, "token", first)
	replica := serve(t, "--config", config, "--replica-of", master.text, "--peer-token-file", file)
	must(t, os.Rename(save(t, file+".new", "\ufeff"+sign(time.Hour)+"\r\n"), file))
	// A watch ends when its token expires.
	if o := master.run("watch", "--token", first, "n"); !strings.Contains(o.stderr, "expired") {
		t.Fatalf("the watch ended with %q", o.stderr)
	}
	replica.run("put", "n", "7").prints(`{"clock":`)
	replica.run("get", "n").prints(`{"data":{"n":7}`)
	replica.stopWithoutLogging("eyJ")
}

func TestAnExpiredPeerTokenIsLoggedWithAdvice(t *testing.T) {
	t.Parallel()
	config, sign := keySetConfig(t)
	replica := serve(t, "--config", config, "--replica-of", serve(t, "--config", config).text, "--peer-token", sign(-time.Hour))
	replica.stopWithoutLogging("eyJ")
	for _, mention := range []string{"expired", "--peer-secret-file", "--peer-token-file"} {
		if !strings.Contains(replica.stderr.String(), mention) {
			t.Errorf("the log lacks %q:\n%s", mention, &replica.stderr)
		}
	}
}

func TestABadPeerCredentialStopsTheStart(t *testing.T) {
	t.Parallel()
	for mention, flags := range map[string][]string{
		"at least 32":                        {"--peer-secret-file", save(t, "secret", "hunter2\n")},
		"--peer-secret-file names is empty":  {"--peer-secret-file", save(t, "secret", "\r\n")},
		"--peer-secret-file names: no such":  {"--peer-secret-file", "hunter2"},
		"--peer-token-file names: is a dir":  {"--peer-token-file", t.TempDir()},
		"only the token":                     {"--peer-token-file", save(t, "token", "{\n\"token\": \"hunter2\"\n}")},
		"[peer-token peer-token-file] were ": {"--peer-token-file", save(t, "token", "hunter2"), "--peer-token", "hunter2"},
	} {
		o := winnow(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0"}, flags...)...)
		o.fails(mention)
		if strings.Contains(o.stderr, "hunter2") {
			t.Errorf("the error quotes the credential: %s", o.stderr)
		}
	}
}

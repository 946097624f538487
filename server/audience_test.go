package server_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestAudiencesAndRequireChooseAnApplicationsTokens(t *testing.T) {
	key := newECKey(t, "1")
	p := newProvider(t, key.published(`{}`))
	// Each case maps claims to the mention of their refusal, or to nothing.
	for settings, cases := range map[string]map[string]string{
		"audience: [web, mobile]": {
			`{"aud":"web"}`: "", `{"aud":["other","mobile"]}`: "", `{"aud":"other"}`: "another audience", `{}`: "lacks",
		},
		"require: auth.azp == 'web'": {
			`{"azp":"web"}`: "", `{"azp":"web","aud":"any"}`: "", `{"azp":"other"}`: "auth.require", `{}`: "auth.require",
			`{"azp":"web","iss":"them"}`: "another issuer",
		},
		"audience: api, require: auth.exp - auth.iat < 4000": {
			`{"aud":"api"}`: "", `{"aud":"api","iat":1}`: "auth.require", `{"aud":"other"}`: "another audience",
		},
		"require: auth.verified": {`{"verified":true}`: "", `{"verified":"true"}`: "auth.require", `{"admin":true}`: "auth.require"},
	} {
		s := start(t, server.Config{Application: application(t, fmt.Sprintf("auth: {jwks_url: %q, issuer: us, %s}", p.URL, settings))})
		for claims, mention := range cases {
			r := s.readWith(key.sign(`{"sub":"ann","iss":"us"}`, claims))
			if mention != "" {
				r.refused(t, 401, wire.Unauthorized, mention)
			} else if r.status != http.StatusOK {
				t.Errorf("%s refuses %s: %s", settings, claims, r.Error.Message)
			}
		}
	}
}

func TestRequireAppliesWithASecretAndToOpenSockets(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth)})
	p := s.dial()
	p.ask(helloWith(mint(t, "bob", time.Hour)))
	must(t, s.Configure(t.Context(), *application(t, "auth: {secret: "+secret+", require: auth.sub != 'bob'}")))
	p.isTurnedAway("auth.require")
	equal(t, s.as("ann", "/v1/read", `{}`).status, http.StatusOK)
}

func TestMistakesInAudienceAndRequireAreNamed(t *testing.T) {
	for settings, mention := range map[string]string{
		"audience: []":          "list of audiences is empty",
		"audience: [web, '']":   "audience in the list is empty",
		"audience: [[web]]":     "expected text",
		"audience: ''":          "name the application in require",
		"require: azp == 'web'": "undeclared reference to 'azp'",
		"require: 1 + 1":        "true or false",
		"require:":              "expected text",
	} {
		_, err := readApplication(t, "auth:\n  jwks_url: https://id.example\n  issuer: us\n  "+settings)
		failsWith(t, err, mention)
	}
}

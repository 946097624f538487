package server_test

import (
	"net/http"
	"os"
	"regexp"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A recipe is what a provider publishes and signs, for the names that docs/access.md uses.
type recipe struct {
	keysURL string
	// members are those of its signing key, and encryptionKey those of a second key, if any.
	members, encryptionKey string
	elliptic               bool
	// user has the claims of a token. The others change them.
	user, admin string
	foreign     []string
}

var recipes = map[string]recipe{
	"Auth0": {
		keysURL: "https://TENANT.us.auth0.com/.well-known/jwks.json",
		members: `{"use":"sig","alg":"RS256","x5t":"NjVBRjY5MDlCMUIwNzU4RTA2QzZFMDQ4QzQ2MDAyQjVDNjk1RTM2Qg"}`,
		user: `{"iss":"https://TENANT.us.auth0.com/","sub":"auth0|64f1","aud":["https://api.example.com","https://TENANT.us.auth0.com/userinfo"],
			"azp":"CLIENT_ID","scope":"openid profile","permissions":[]}`,
		admin:   `{"permissions":["admin"]}`,
		foreign: []string{`{"aud":"https://other.example.com"}`, `{"aud":"CLIENT_ID"}`, `{"iss":"https://other.us.auth0.com/"}`},
	},
	"Clerk": {
		keysURL: "https://clerk.example.com/.well-known/jwks.json",
		members: `{"use":"sig","alg":"RS256"}`,
		user:    `{"iss":"https://clerk.example.com","sub":"user_2x","azp":"https://app.example.com","sid":"sess_2x","v":2,"sts":"active","o":{"id":"org_2x","rol":"admin"}}`,
		admin:   `{"role":"admin"}`,
		foreign: []string{`{"azp":"https://other.example.com"}`, `{"azp":null}`, `{"sts":"pending"}`, `{"iss":"https://clerk.other.example"}`},
	},
	"Cognito": {
		keysURL: "https://cognito-idp.REGION.amazonaws.com/POOL_ID/.well-known/jwks.json",
		members: `{"use":"sig","alg":"RS256"}`,
		user: `{"iss":"https://cognito-idp.REGION.amazonaws.com/POOL_ID","sub":"5f1c0a52-7d1e","client_id":"CLIENT_ID","token_use":"access",
			"scope":"aws.cognito.signin.user.admin","username":"ann"}`,
		admin: `{"cognito:groups":["admins"]}`,
		foreign: []string{
			`{"client_id":"other"}`, `{"token_use":"id","client_id":null,"aud":"CLIENT_ID"}`, `{"iss":"https://cognito-idp.REGION.amazonaws.com/other"}`,
		},
	},
	"Entra": {
		keysURL: "https://login.microsoftonline.com/TENANT_ID/discovery/v2.0/keys",
		members: `{"use":"sig","x5t":"kWbkaa6qs8wsTnBwiiNYOhHbnAw","issuer":"https://login.microsoftonline.com/TENANT_ID/v2.0"}`,
		user: `{"iss":"https://login.microsoftonline.com/TENANT_ID/v2.0","sub":"AAAAAAAAAAAAAAAAAAAAAIkzqFVr","aud":"API_CLIENT_ID","azp":"CLIENT_ID",
			"tid":"TENANT_ID","oid":"690222be-ff1a","scp":"other access_as_user","ver":"2.0"}`,
		admin:   `{"roles":["Admin"]}`,
		foreign: []string{`{"aud":"other"}`, `{"scp":null}`, `{"iss":"https://login.microsoftonline.com/other/v2.0","tid":"other"}`},
	},
	"Firebase Auth": {
		keysURL: "https://www.googleapis.com/service_accounts/v1/jwk/securetoken@system.gserviceaccount.com",
		members: `{"use":"sig","alg":"RS256"}`,
		user:    `{"iss":"https://securetoken.google.com/PROJECT_ID","sub":"Xq3uF7","aud":"PROJECT_ID","user_id":"Xq3uF7","firebase":{"sign_in_provider":"password"}}`,
		admin:   `{"admin":true}`,
		foreign: []string{`{"iss":"https://securetoken.google.com/other","aud":"other"}`, `{"aud":"other"}`},
	},
	"Keycloak": {
		keysURL: "https://id.example.com/realms/REALM/protocol/openid-connect/certs",
		members: `{"use":"sig","alg":"RS256"}`, encryptionKey: `{"use":"enc","alg":"RSA-OAEP"}`,
		user: `{"iss":"https://id.example.com/realms/REALM","sub":"0b6f3c1e-52aa","aud":"account","azp":"CLIENT_ID","typ":"Bearer",
			"realm_access":{"roles":["offline_access"]}}`,
		admin:   `{"realm_access":{"roles":["winnow-admin"]}}`,
		foreign: []string{`{"azp":"other"}`, `{"typ":"ID","aud":"CLIENT_ID"}`, `{"iss":"https://id.example.com/realms/other"}`},
	},
	"Supabase": {
		keysURL: "https://PROJECT_REF.supabase.co/auth/v1/.well-known/jwks.json",
		members: `{"use":"sig","alg":"ES256","key_ops":["verify"],"ext":true}`, elliptic: true,
		user: `{"iss":"https://PROJECT_REF.supabase.co/auth/v1","sub":"8ccaa7af-909f","aud":"authenticated","role":"authenticated","is_anonymous":false,
			"app_metadata":{"provider":"email"},"user_metadata":{"role":"admin"}}`,
		admin:   `{"app_metadata":{"role":"admin"}}`,
		foreign: []string{`{"iss":"https://other.supabase.co/auth/v1"}`, `{"aud":null,"role":"anon"}`},
	},
}

func TestTheManualsProvidersAdmitOnlyTheirApplication(t *testing.T) {
	manual, err := os.ReadFile("../docs/access.md")
	must(t, err)
	rsaKey, spareKey := newRSAKey(t, "signing"), newRSAKey(t, "encrypting")
	for name, r := range recipes {
		t.Run(name, func(t *testing.T) {
			snippet := regexp.MustCompile("(?s)\n### " + name + "\n\n```yaml\n(.*?)```").FindSubmatch(manual)
			if snippet == nil {
				t.Fatal("the manual has no configuration for it")
			}
			key := rsaKey
			if r.elliptic {
				key = newECKey(t, "signing")
			}
			keys := []map[string]any{key.published(r.members)}
			if r.encryptionKey != "" {
				keys = append(keys, spareKey.published(r.encryptionKey))
			}
			a := application(t, string(snippet[1]))
			equal(t, a.JWT.KeysURL, r.keysURL)
			a.JWT.KeysURL = newProvider(t, keys...).URL
			s := start(t, server.Config{Application: a})

			asAdmin := func(token string) reply {
				return s.request(http.MethodPost, "/v1/read?asof=0", `{}`, "Authorization", "Bearer "+token)
			}
			equal(t, s.readWith(key.sign(r.user)).status, http.StatusOK)
			asAdmin(key.sign(r.user)).refused(t, 403, wire.Forbidden, "for admins")
			equal(t, asAdmin(key.sign(r.user, r.admin)).status, http.StatusOK)
			for _, changes := range r.foreign {
				s.readWith(key.sign(r.user, changes)).refused(t, 401, wire.Unauthorized, "refused")
			}
			s.readWith(spareKey.sign(r.user)).refused(t, 401, wire.Unauthorized, "not signed")
		})
	}
}

package access

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/internal/keyset"
)

// Claims are what a token says of its holder, as JSON would decode them, except that
// a [JWT] gives an integer as an int64.
type Claims map[string]any

// Subject returns the user's id.
func (c Claims) Subject() string {
	subject, _ := c["sub"].(string)
	return subject
}

// Expiry returns when the claims stop being true, or zero for never. An "exp" that is
// neither a time nor seconds since 1970 has passed.
func (c Claims) Expiry() time.Time {
	const never = 1 << 40
	var seconds float64
	switch exp := c["exp"].(type) {
	case nil:
		return time.Time{}
	case time.Time:
		return exp
	case float64:
		seconds = exp
	default:
		seconds, _ = strconv.ParseFloat(fmt.Sprint(exp), 64)
	}
	return time.UnixMilli(int64(max(0, min(seconds, never)) * 1000))
}

// Authenticator returns the claims of a token, which must include "sub" and may
// include "exp". The client is told its error, which must not quote the token. An
// error that wraps wire.Unavailable says that the token cannot be checked now, and
// clients try again. Any other error refuses the token.
type Authenticator func(ctx context.Context, token string) (Claims, error)

// JWT says which JSON Web Tokens are good. Each must have an expiry.
type JWT struct {
	// Either Secret signs them with HMAC, or KeysURL has the JSON Web Key Set of
	// their public keys.
	Secret  []byte
	KeysURL string
	// Issuer and Audience are what a token must name, unless they are empty.
	Issuer, Audience string
	// Audiences are accepted besides Audience. A token needs to name only one.
	Audiences []string
	// Require, unless nil, is a condition that a token's claims must meet. It sees all
	// of them, "exp" and "iat" too. With a key set, it can take the place of an audience.
	Require *Condition
}

func (n JWT) audiences() []string {
	if n.Audience == "" {
		return n.Audiences
	}
	return append([]string{n.Audience}, n.Audiences...)
}

// minSecretBytes is the least that RFC 7518 allows for HMAC with SHA-256.
const minSecretBytes = 32

// issuerLead is how far an issuer's clock may be reached. Many start a token's life at
// the moment that they sign it.
const issuerLead = 5 * time.Second

// Check reports what is wrong with n.
func (n JWT) Check() error {
	switch {
	case len(n.Secret) > 0 == (n.KeysURL != ""):
		return errors.New("give either a secret or the URL of a key set")
	case n.KeysURL == "" && len(n.Secret) < minSecretBytes:
		return fmt.Errorf("the secret has %d bytes, and needs at least %d so that it cannot be guessed", len(n.Secret), minSecretBytes)
	case slices.Contains(n.Audiences, ""):
		return errors.New("an audience in the list is empty")
	case n.KeysURL == "":
		return nil
	case n.Issuer == "" || len(n.audiences()) == 0 && n.Require == nil:
		return errors.New("with a key set, give the issuer and the audience, or tokens meant for other applications would do; if the tokens have no audience, name the application in require")
	}
	u, err := url.Parse(n.KeysURL)
	if err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("the URL of the key set must be an http or https URL, without a password")
	}
	return nil
}

// Authenticator returns the function that checks tokens. Until ctx ends, a key set is
// fetched again every hour, and when a token names a key that it lacks. If that fails, the
// last good keys stay, and the error for such a token matches wire.Unavailable.
func (n JWT) Authenticator(ctx context.Context, log *slog.Logger) (Authenticator, error) {
	if err := n.Check(); err != nil {
		return nil, err
	}
	methods := []string{"HS256", "HS384", "HS512"}
	keyFor := func(context.Context) jwt.Keyfunc { return func(*jwt.Token) (any, error) { return n.Secret, nil } }
	if n.KeysURL != "" {
		keys, err := keyset.Open(ctx, n.KeysURL, log)
		if err != nil {
			return nil, err
		}
		methods = keyset.Algorithms
		keyFor = func(ctx context.Context) jwt.Keyfunc {
			return func(token *jwt.Token) (any, error) { return keys.Keys(ctx, token) }
		}
	}
	parser := jwt.NewParser(
		jwt.WithValidMethods(methods), jwt.WithExpirationRequired(), jwt.WithLeeway(issuerLead),
		jwt.WithIssuer(n.Issuer), jwt.WithAudience(n.audiences()...), jwt.WithJSONNumber(),
	)
	return func(ctx context.Context, token string) (Claims, error) {
		parsed := jwt.MapClaims{}
		if _, err := parser.ParseWithClaims(token, parsed, keyFor(ctx)); err != nil {
			return nil, plainly(err)
		}
		claims.Exact(map[string]any(parsed))
		shown := Claims(parsed)
		// The leeway is for the start alone.
		if !time.Now().Before(shown.Expiry()) {
			return nil, plainly(jwt.ErrTokenExpired)
		}
		if err := n.checkRequired(shown); err != nil {
			return nil, err
		}
		return shown, nil
	}, nil
}

// An unmetRequirement refuses a token whose claims do not meet [JWT.Require].
type unmetRequirement struct {
	condition *Condition
	// failure is nil if the condition is simply false.
	failure *expr.Failure
}

func (*unmetRequirement) Error() string {
	return "its claims do not meet the condition in the server's auth.require"
}

func (n JWT) checkRequired(shown Claims) error {
	if n.Require == nil {
		return nil
	}
	holds, failure := n.Require.eval(&Request{Auth: shown})
	if holds {
		return nil
	}
	return &unmetRequirement{n.Require, failure}
}

// logFailedRequirement logs the failure of the condition that has refused a token, if any.
func (p *policy) logFailedRequirement(refusal error) {
	unmet, isUnmet := errors.AsType[*unmetRequirement](refusal)
	if isUnmet && unmet.failure != nil {
		cl := &clause{Condition: unmet.condition, kind: decision.Require}
		p.errorLog.Add(cl.errorOf(unmet.failure, true))
	}
}

// plainly returns the kind of a token's fault, without anything taken from the token.
func plainly(err error) error {
	if errors.Is(err, keyset.ErrUnavailable) {
		return keyset.ErrUnavailable
	}
	for _, kind := range []struct {
		cause error
		text  string
	}{
		{jwt.ErrTokenMalformed, "it is not a JSON Web Token"},
		{jwt.ErrTokenExpired, "it has expired"},
		{jwt.ErrTokenNotValidYet, "it is not valid yet"},
		{jwt.ErrTokenInvalidIssuer, "it is from another issuer"},
		{jwt.ErrTokenInvalidAudience, "it is for another audience"},
		{jwt.ErrTokenRequiredClaimMissing, "it lacks an expiry, issuer or audience"},
		{jwt.ErrTokenInvalidClaims, "its claims are malformed"},
	} {
		if errors.Is(err, kind.cause) {
			return errors.New(kind.text)
		}
	}
	return errors.New("it is not signed with a key of this server's")
}

// Mint returns a token, signed with the secret, for a user with further claims. It names
// the first audience. The further claims have to meet Require.
func (n JWT) Mint(user string, lifetime time.Duration, more Claims) (string, error) {
	if len(n.Secret) == 0 {
		return "", errors.New("tokens can be minted only with a secret; those for a key set come from its provider")
	}
	claims := jwt.MapClaims{"sub": user, "iat": time.Now().Unix(), "exp": time.Now().Add(lifetime).Unix()}
	if n.Issuer != "" {
		claims["iss"] = n.Issuer
	}
	if audiences := n.audiences(); len(audiences) > 0 {
		claims["aud"] = audiences[0]
	}
	maps.Copy(claims, more)
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(n.Secret)
}

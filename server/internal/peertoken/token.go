package peertoken

import (
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Lifetime is how long a token can be used to connect. It also allows for clocks that differ.
const Lifetime = 24 * time.Hour

// Claim is where an admin's token can carry a peer token. A server that knows no peer tokens
// ignores the claim, and sees an admin.
const Claim = "winnow_peer"

// tokenType is the header "typ" of a peer token.
const tokenType = "winnow-peer+jwt"

var (
	errOtherSecret = errors.New("this server does not have the peer secret that signed it")
	errExpired     = errors.New("it has expired; compare the servers' clocks")
)

func signingKey(secret []byte) ([]byte, error) {
	return hkdf.Key(sha256.New, secret, nil, tokenType, sha256.Size)
}

// Mint returns a peer token.
func Mint(secret []byte) (string, error) {
	key, err := signingKey(secret)
	if err != nil {
		return "", err
	}
	token := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{"exp": time.Now().Add(Lifetime).Unix()})
	token.Header["typ"] = tokenType
	return token.SignedString(key)
}

// Find returns the peer token that a token is or carries, or "". It verifies nothing.
func Find(token string) string {
	claims := jwt.MapClaims{}
	parsed, _, err := jwt.NewParser().ParseUnverified(token, claims)
	if err != nil {
		return ""
	}
	if parsed.Header["typ"] == tokenType {
		return token
	}
	carried, _ := claims[Claim].(string)
	return carried
}

// Verify returns the one of the secrets that has signed a peer token.
func Verify(token string, secrets [][]byte) ([]byte, error) {
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	for _, secret := range secrets {
		_, err := parser.Parse(token, func(*jwt.Token) (any, error) { return signingKey(secret) })
		if err == nil {
			return secret, nil
		}
		if errors.Is(err, jwt.ErrTokenExpired) {
			return nil, errExpired
		}
	}
	return nil, errOtherSecret
}

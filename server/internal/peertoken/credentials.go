package peertoken

import (
	"sync/atomic"

	"github.com/winnow-sync/winnow/server/access"
)

// Credentials are the secrets that one server shares with its peers. They are safe for concurrent use.
type Credentials struct {
	// Secret is the peer secret, or empty. It does not change.
	Secret []byte
	// signer is the application's JWT, whose secret serves too.
	signer atomic.Pointer[access.JWT]
}

// SetSigner takes the JWT of a new configuration, which may be nil.
func (c *Credentials) SetSigner(signer *access.JWT) { c.signer.Store(signer) }

// Secrets returns the secrets with which other servers may sign their peer tokens.
func (c *Credentials) Secrets() (secrets [][]byte) {
	if len(c.Secret) > 0 {
		secrets = append(secrets, c.Secret)
	}
	if signer := c.signer.Load(); signer != nil && len(signer.Secret) > 0 {
		secrets = append(secrets, signer.Secret)
	}
	return secrets
}

// Token returns a token for the servers that share a secret with this one. It is empty if there is no secret.
func (c *Credentials) Token() (string, error) {
	if len(c.Secret) > 0 {
		return Mint(c.Secret)
	}
	signer := c.signer.Load()
	if signer == nil || len(signer.Secret) == 0 {
		return "", nil
	}
	peerToken, err := Mint(signer.Secret)
	if err != nil {
		return "", err
	}
	// A server of an earlier version accepts only an admin's token, so the peer token goes inside one.
	return signer.Mint("winnow", Lifetime, access.Claims{"admin": true, Claim: peerToken})
}

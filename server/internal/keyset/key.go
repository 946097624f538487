package keyset

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/MicahParks/jwkset"
)

var rsaAlgorithms = []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}

// Algorithms are those that the keys of a set can verify. None is symmetric.
var Algorithms = slices.Concat(rsaAlgorithms, []string{"ES256", "ES384", "ES512", "EdDSA"})

var curveAlgorithms = map[string]string{"P-256": "ES256", "P-384": "ES384", "P-521": "ES512"}

// minRSABits is the least that crypto/rsa accepts.
const minRSABits = 1024

// A key verifies signatures that are made with one of its algorithms.
type key struct {
	id         string
	public     crypto.PublicKey
	algorithms []string
}

// A skippedKey is an entry of a key set that cannot verify tokens.
type skippedKey struct {
	position   int // from 1
	id, reason string
}

// An entry has the members of a JSON Web Key that verification needs. Certificates and
// thumbprints are left out, so that a malformed one does no harm.
type entry struct {
	ID         string   `json:"kid"`
	Type       string   `json:"kty"`
	Use        string   `json:"use"`
	Operations []string `json:"key_ops"`
	Algorithm  string   `json:"alg"`
	Curve      string   `json:"crv"`
	X          string   `json:"x"`
	Y          string   `json:"y"`
	N          string   `json:"n"`
	E          string   `json:"e"`
}

// parse reads each entry of a key set by itself, as RFC 7517, section 5, asks. It fails
// if no entry is usable.
func parse(document []byte) (keys []key, skipped []skippedKey, _ error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(bytes.TrimPrefix(document, []byte("\ufeff")), &set) != nil {
		return nil, nil, errors.New(`the answer is not a JSON object with a list of "keys"`)
	}
	if len(set.Keys) == 0 {
		return nil, nil, errors.New("it has no keys; if its URL is that of an OpenID configuration, give the jwks_uri from there")
	}
	for i, text := range set.Keys {
		k, err := parseKey(text)
		if err != nil {
			skipped = append(skipped, skippedKey{position: i + 1, id: k.id, reason: err.Error()})
			continue
		}
		keys = append(keys, k)
	}
	if len(keys) == 0 {
		return nil, skipped, fmt.Errorf("none of its keys can verify tokens; the first is skipped because %s", skipped[0].reason)
	}
	return keys, skipped, nil
}

// parseKey returns the key's id, if it has one, with an error too.
func parseKey(text json.RawMessage) (key, error) {
	var e entry
	err := json.Unmarshal(text, &e)
	k := key{id: e.ID}
	mistyped, isMistyped := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case isMistyped && mistyped.Field != "":
		return k, fmt.Errorf("its %s has the wrong JSON type", mistyped.Field)
	case err != nil || !bytes.HasPrefix(text, []byte("{")):
		return k, errors.New("it is not a JSON object")
	case e.Type == "oct":
		return k, errors.New("it is symmetric, so whoever reads the key set could sign with it")
	case e.Use != "" && e.Use != "sig":
		return k, fmt.Errorf("its use is %.40q, not sig", e.Use)
	case len(e.Operations) > 0 && !slices.Contains(e.Operations, "verify") && !slices.Contains(e.Operations, "sign"):
		return k, errors.New("its key_ops are not for signatures")
	}
	k.public, k.algorithms, err = e.publicKey()
	if err != nil || e.Algorithm == "" {
		return k, err
	}
	if !slices.Contains(k.algorithms, e.Algorithm) {
		return k, fmt.Errorf("its alg is %.40q, not one of %v", e.Algorithm, k.algorithms)
	}
	k.algorithms = []string{e.Algorithm}
	return k, nil
}

// publicKey also returns all algorithms that fit the key.
func (e entry) publicKey() (crypto.PublicKey, []string, error) {
	members := jwkset.JWKMarshal{KTY: jwkset.KTY(e.Type), CRV: jwkset.CRV(e.Curve), X: e.X, Y: e.Y, N: e.N, E: e.E}
	jwk, err := jwkset.NewJWKFromMarshal(members, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{})
	if err != nil {
		return nil, nil, fmt.Errorf("it cannot be read: %.200s", err)
	}
	switch public := jwk.Key().(type) {
	case *rsa.PublicKey:
		if public.N.BitLen() < minRSABits {
			return nil, nil, fmt.Errorf("it has only %d bits", public.N.BitLen())
		}
		return public, rsaAlgorithms, nil
	case *ecdsa.PublicKey:
		return public, []string{curveAlgorithms[e.Curve]}, nil
	case ed25519.PublicKey:
		return public, []string{"EdDSA"}, nil
	}
	return nil, nil, fmt.Errorf("its curve %s is not for signatures", e.Curve)
}

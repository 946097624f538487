package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/access"
)

func (f *reader) auth(n *yaml.Node, a *Application) {
	a.JWT = new(access.JWT)
	faults := f.Faults()
	secret := func(find func(string) (string, error)) func(*yaml.Node) {
		return func(n *yaml.Node) {
			if a.JWT.Secret != nil {
				f.Fail(n, "give only one of secret, secret_env and secret_file")
			}
			if f.skipsSecrets {
				a.JWT.Secret = make([]byte, 32) // long enough for Check
				return
			}
			found, err := find(f.Text(n))
			f.Check(n, err)
			a.JWT.Secret = append([]byte{}, found...)
		}
	}
	f.Fields(n, "auth", map[string]func(*yaml.Node){
		"secret":      secret(secretAsGiven),
		"secret_env":  secret(secretFromEnvironment),
		"secret_file": secret(f.secretFromFile),
		"jwks_url":    f.Into(&a.JWT.KeysURL), "issuer": f.Into(&a.JWT.Issuer),
		"audience": func(n *yaml.Node) { f.audience(n, a.JWT) },
		"require":  func(n *yaml.Node) { a.JWT.Require = f.condition(n, f.definitions.ClaimsCondition) },
		"admin":    func(n *yaml.Node) { a.Access.Admin = f.condition(n, f.definitions.ClaimsCondition) },
	})
	if f.Faults() == faults {
		f.Check(n, a.JWT.Check())
	}
}

func (f *reader) audience(n *yaml.Node, j *access.JWT) {
	switch {
	case n.Kind != yaml.SequenceNode:
		j.Audience = f.Text(n)
	case len(n.Content) == 0:
		f.Fail(n, "the list of audiences is empty; name one, or leave audience out")
	default:
		j.Audiences = f.Texts(n, func(string) error { return nil }) // JWT.Check looks at them
	}
}

var placeholder = regexp.MustCompile(`^\$(\{.*\}|\(.*\)|[A-Z_][A-Z0-9_]*)$`)

func secretAsGiven(secret string) (string, error) {
	if placeholder.MatchString(secret) {
		return "", errors.New("variables are not expanded, so this would be the secret itself; name one with secret_env")
	}
	return secret, nil
}

func secretFromEnvironment(name string) (string, error) {
	secret, isSet := os.LookupEnv(name)
	if !isSet {
		return "", errors.New("the environment variable that secret_env names is not set")
	}
	return secret, nil
}

func (f *reader) secretFromFile(name string) (string, error) {
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(f.Path), name)
	}
	secret, err := os.ReadFile(name)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = fmt.Errorf("cannot read the file that secret_file names: %w", failure.Err)
	}
	return strings.TrimRight(strings.TrimPrefix(string(secret), "\ufeff"), "\r\n"), err
}

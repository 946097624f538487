package config

import (
	"errors"
	"fmt"

	"go.yaml.in/yaml/v3"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/yamlfile"
	"github.com/winnow-sync/winnow/server/tree"
)

// Application is what the file declares. It has the fields of server.Application.
type Application struct {
	JWT       *access.JWT
	Access    access.Policy
	Indexes   []tree.Index
	Origins   []string
	Hosts     []string
	Anonymous []string
}

type reader struct {
	*yamlfile.File
	definitions access.Definitions
	// skipsSecrets says that the secrets which the file names need not be at hand.
	skipsSecrets bool
}

// Read reads a configuration file, and the secrets that it names.
func Read(path string) (Application, error) { return new(reader).read(path) }

// ReadRules reads a configuration file where its secrets are not at hand. The JWT of the
// result tells only whether the file has auth.
func ReadRules(path string) (Application, error) { return (&reader{skipsSecrets: true}).read(path) }

func (f *reader) read(path string) (Application, error) {
	var a Application
	file, err := yamlfile.Open(path)
	if errors.Is(err, yamlfile.ErrEmpty) {
		// An editor leaves a file empty for a moment. Accepting that would lift all rules.
		return a, fmt.Errorf("%w; for no rules and no indexes, write {}", err)
	}
	if err != nil {
		return a, err
	}
	f.File = file
	// The definitions first, since conditions anywhere in the file can use them.
	if definitions := yamlfile.Field(f.Root, "define"); definitions != nil {
		f.define(definitions)
	}
	f.Fields(f.Root, "the file", map[string]func(*yaml.Node){
		"auth":      func(n *yaml.Node) { f.auth(n, &a) },
		"define":    func(*yaml.Node) {},
		"rules":     func(n *yaml.Node) { f.rules(n, &a.Access) },
		"indexes":   func(n *yaml.Node) { a.Indexes = f.indexes(n) },
		"hosts":     func(n *yaml.Node) { a.Hosts = f.Texts(n, checkHost) },
		"anonymous": func(n *yaml.Node) { a.Anonymous = f.Texts(n, checkAnonymous) },
		"origins":   func(n *yaml.Node) { a.Origins = f.Texts(n, checkOrigin) },
	})
	return a, f.Err()
}

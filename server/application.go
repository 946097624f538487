package server

import (
	"context"
	"errors"
	"slices"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/config"
	"github.com/winnow-sync/winnow/server/tree"
)

// Application is what a configuration file declares; see [ReadApplication].
type Application struct {
	// JWT, if set, supplies Access.Authenticate.
	JWT    *access.JWT
	Access access.Policy
	// Indexes are all that the tree is to have.
	Indexes []tree.Index
	// Origins are those of the pages that may use the server besides its own, such as
	// "https://app.example.com".
	Origins []string
	// Hosts are the names by which it may be reached, besides localhost and IP
	// addresses. With none, a server that checks tokens accepts any name.
	Hosts []string
	// Anonymous names the interfaces, "vertex" and "graffy", that a server which checks
	// tokens serves without one too. The rules still apply, with no claims.
	Anonymous []string
}

// ReadApplication reads the YAML file that docs/access.md describes. Its errors give
// the line of each fault, and never quote a secret.
func ReadApplication(path string) (Application, error) {
	a, err := config.Read(path)
	return Application(a), err
}

func (a *Application) authenticates() bool { return a.JWT != nil || a.Access.Authenticate != nil }

// Configure replaces the application, or on an error leaves it as it is. Open
// connections follow the new rules at once, and new indexes are filled in the background.
// If the key set cannot be fetched and its URL has not changed, its last good keys stay.
func (s *Server) Configure(ctx context.Context, a Application) error {
	ctx, leave, err := s.life.Enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	s.configuring.Lock()
	defer s.configuring.Unlock()
	if s.publicAddress != nil && !a.authenticates() {
		return errExposed(s.publicAddress)
	}
	policy := a.Access
	policy.Anonymous = slices.Concat(policy.Anonymous, a.Anonymous)
	originGuard, err := s.transport.NewOriginGuard(a.Origins, a.Hosts, a.authenticates() || s.config.Insecure)
	err = errors.Join(err, config.CheckNames(a.Origins, a.Hosts, policy.Anonymous), policy.Check())
	if err != nil {
		return err
	}

	// The steps that can fail come first. The key set is kept current for as long as lifetime lasts.
	lifetime, end := context.WithCancel(s.life.Running)
	lifetime, keepKeys := s.keySets.Prepare(lifetime)
	if a.JWT != nil {
		policy.Authenticate, err = a.JWT.Authenticator(lifetime, s.config.Logger)
	}
	if err == nil {
		err = s.tree.Declare(ctx, a.Indexes)
	}
	if err != nil {
		end()
		return err
	}

	_ = s.gate.Set(policy) // the policy has passed its Check
	s.originGuard.Store(originGuard)
	s.peers.SetSigner(a.JWT)
	keepKeys()
	s.endApplication()
	s.endApplication = end
	return nil
}

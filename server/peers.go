package server

import (
	"context"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/internal/peertoken"
	"github.com/winnow-sync/winnow/server/text"
)

// joinOthers gives the server its node. Even one that is on its own takes the writes
// of replicas.
func (s *Server) joinOthers() {
	options := s.config.Cluster
	if options.Token == nil {
		options.Token = s.mintForPeers
	}
	s.node = cluster.NewNode(s.tree, s.config.Data, s.gate, s.config.Logger, options)
	var upstream text.Upstream
	if options.Copies() {
		upstream = s.node
	}
	s.text.Join(upstream, s.node.Accept)
}

// peerSecrets returns the secrets with which other servers may sign their peer tokens.
func (s *Server) peerSecrets() (secrets [][]byte) {
	if secret := s.config.Cluster.Secret; len(secret) > 0 {
		secrets = append(secrets, secret)
	}
	if signer := s.signer.Load(); signer != nil && len(signer.Secret) > 0 {
		secrets = append(secrets, signer.Secret)
	}
	return secrets
}

// mintForPeers returns a token for servers that share a secret with this one, if it has one.
func (s *Server) mintForPeers() (string, error) {
	if secret := s.config.Cluster.Secret; len(secret) > 0 {
		return peertoken.Mint(secret)
	}
	signer := s.signer.Load()
	if signer == nil || len(signer.Secret) == 0 {
		return "", nil
	}
	peerToken, err := peertoken.Mint(signer.Secret)
	if err != nil {
		return "", err
	}
	// A server of an earlier version accepts only an admin's token.
	return signer.Mint("winnow", peertoken.Lifetime, access.Claims{"admin": true, peertoken.Claim: peerToken})
}

// The kinds of write that servers forward, besides the tree's own.
const (
	vertexJob = "vertex"
	graffyJob = "graffy"
	graphJob  = "propgraph"
)

func (s *Server) defineJobs() {
	s.node.Define(graffyJob, s.graffy.Accept)
	s.node.Define(graphJob, s.graph.Accept)
	s.node.Define(vertexJob, func(ctx context.Context, request string) func() (string, error) {
		return func() (string, error) { return s.answerVertex(ctx, request) }
	})
}

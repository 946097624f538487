package server

import (
	"context"
	"time"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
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

// mintForPeers returns a token for servers with the same configuration, if that has a secret.
func (s *Server) mintForPeers() (string, error) {
	signer := s.signer.Load()
	if signer == nil || len(signer.Secret) == 0 {
		return "", nil
	}
	return signer.Mint("winnow", 24*time.Hour, access.Claims{"admin": true})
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

package live

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A resume token is a clock and the log's checksum at that clock. It holds all that resuming
// needs, so the server keeps nothing for a client that is away.
const tokenFormat = "%d.%x"

// errHistoryChanged says that a restore has replaced the history of a view, so that the store's
// answers are no longer about that view.
var errHistoryChanged = errors.New("the history has been replaced")

func (h *Hub) historyHasChanged(view *cache.View) bool {
	return view.History() != h.store.Latest().History()
}

// tokenAt returns the unsealed token of a clock in the history of a view.
func (h *Hub) tokenAt(view *cache.View, clock graph.Clock) (wire.ResumeToken, error) {
	checksum, err := h.store.Checksum(clock)
	if h.historyHasChanged(view) {
		return "", errHistoryChanged
	}
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, checksum)), err
}

// currentToken returns the unsealed token of the hub's view. If a restore has replaced that view's
// history, it first advances the hub. It needs the hub's lock.
func (h *Hub) currentToken() (wire.ResumeToken, error) {
	for h.token == "" {
		token, err := h.tokenAt(h.view, h.view.Clock())
		switch {
		case errors.Is(err, errHistoryChanged):
			h.advance()
		case err != nil:
			return "", err
		default:
			h.token = token
		}
	}
	return h.token, nil
}

// A sealer binds tokens to viewers' keys, and hides their checksums. So a client cannot forge a
// token for another clock or other permissions. The zero value is ready for use.
type sealer struct {
	// mac is keyed with token. It is kept because the frames of many sessions have the same token.
	token   wire.ResumeToken
	mac     hash.Hash
	scratch []byte
}

func (s *sealer) seal(token wire.ResumeToken, clock graph.Clock, viewerKey string) wire.ResumeToken {
	if viewerKey == "" {
		return token
	}
	if s.token == token {
		s.mac.Reset()
	} else {
		s.token = token
		s.mac = hmac.New(sha256.New, []byte(token))
	}
	s.scratch = append(s.scratch[:0], viewerKey...)
	s.mac.Write(s.scratch)
	s.scratch = s.mac.Sum(s.scratch[:0])
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, binary.BigEndian.Uint64(s.scratch)))
}

func clockOf(token wire.ResumeToken) (clock graph.Clock, ok bool) {
	var checksum uint64
	_, err := fmt.Sscanf(string(token), tokenFormat, &clock, &checksum)
	return clock, err == nil
}

// checkToken returns the clock of a token, and whether it was issued for a viewer in the history
// of a view.
func (h *Hub) checkToken(token wire.ResumeToken, viewer Viewer, view *cache.View) (clock graph.Clock, valid bool) {
	clock, ok := clockOf(token)
	if !ok || clock > view.Clock() {
		return 0, false
	}
	unsealed, err := h.tokenAt(view, clock)
	if err != nil {
		return 0, false
	}
	var s sealer
	if s.seal(unsealed, clock, viewer.Key()) == token {
		return clock, true
	}
	// Clients may have stored a token that an earlier version sealed with another key.
	upgraded, hasFormerKey := viewer.(interface{ FormerKey() string })
	return clock, hasFormerKey && s.seal(unsealed, clock, upgraded.FormerKey()) == token
}

// awaitResumeTokens waits for the store to reach the clocks of some requests' tokens. Otherwise a
// replica that is merely behind would reset the clients that come from another server.
func (h *Hub) awaitResumeTokens(ctx context.Context, requests []wire.Request) error {
	var latest graph.Clock
	var previous wire.ResumeToken
	for _, r := range requests {
		if r.Resume != "" && r.Resume != previous {
			clock, _ := clockOf(r.Resume)
			latest = max(latest, clock)
			previous = r.Resume
		}
	}
	if latest == 0 || h.Await == nil {
		return nil
	}
	return h.Await(ctx, latest)
}

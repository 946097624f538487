package live

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A token holds all that resuming needs, so the server keeps nothing for a
// client that is away.
const tokenFormat = "%d.%x"

// errReplaced says that what the store was asked may not have been about a view.
var errReplaced = errors.New("the history has been replaced")

func (h *Hub) checkHistory(view *cache.View, err error) error {
	if view.History() != h.store.Latest().History() {
		return errReplaced
	}
	return err
}

// tokenAt returns the token of a clock in the history of a view.
func (h *Hub) tokenAt(view *cache.View, clock graph.Clock) (wire.ResumeToken, error) {
	checksum, err := h.store.Checksum(clock)
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, checksum)), h.checkHistory(view, err)
}

// seal binds the token of a clock to what a viewer sees. Without the checksum, which
// it hides, nobody can make one for a time or a sight that they have not had.
func seal(token wire.ResumeToken, clock graph.Clock, viewerKey string) wire.ResumeToken {
	if viewerKey == "" {
		return token
	}
	mac := hmac.New(sha256.New, []byte(token))
	mac.Write([]byte(viewerKey))
	return wire.ResumeToken(fmt.Sprintf(tokenFormat, clock, binary.BigEndian.Uint64(mac.Sum(nil))))
}

func clockOf(token wire.ResumeToken) (clock graph.Clock, ok bool) {
	var checksum uint64
	_, err := fmt.Sscanf(string(token), tokenFormat, &clock, &checksum)
	return clock, err == nil
}

// awaitTokens keeps a store that is only behind another from resetting that one's clients.
func (h *Hub) awaitTokens(ctx context.Context, requests []wire.Request) error {
	var latest graph.Clock
	var last wire.ResumeToken
	for _, r := range requests {
		if r.Resume != "" && r.Resume != last {
			clock, _ := clockOf(r.Resume)
			latest, last = max(latest, clock), r.Resume
		}
	}
	if latest == 0 || h.Await == nil {
		return nil
	}
	return h.Await(ctx, latest)
}

// recognize returns the clock of a token, if it is a viewer's from the history of a view.
func (h *Hub) recognize(token wire.ResumeToken, viewer Viewer, now *cache.View) (clock graph.Clock, ok bool) {
	clock, ok = clockOf(token)
	if !ok || clock > now.Clock() {
		return 0, false
	}
	own, err := h.tokenAt(now, clock)
	if err != nil {
		return clock, false
	}
	if seal(own, clock, viewer.Key()) == token {
		return clock, true
	}
	// Clients may have stored a token that an earlier version sealed with another key.
	upgraded, hasFormerKey := viewer.(interface{ FormerKey() string })
	return clock, hasFormerKey && seal(own, clock, upgraded.FormerKey()) == token
}

// difference returns what turns the result of a watch at an earlier clock into now.
// It returns nil if the whole result is the cheaper or the only way.
func (d *draft) difference(ctx context.Context, w *watch, since graph.Clock, now *graph.Graph) *wire.Payload {
	// A few times the work of reading the present result.
	budget := 10_000 + now.Size()/32
	then, inputs, err := read(ctx, w.viewer, d.hub.store.Past(since, budget), w.query)
	if d.hub.checkHistory(d.view, err) != nil {
		d.Forget = d.Forget || w.viewer.Key() != ""
		return nil
	}
	change := graph.Diff(then, now)
	// A token can be offered for any query and any number of times. So the answer must
	// neither name what the viewer has lost since, nor tell whether that still exists.
	if w.viewer.Key() != "" && removes(then, change, nil, func(key.Path) bool { return true }) && !stillHolds(ctx, d.view, inputs) {
		d.Forget = true
		return nil
	}
	return &wire.Payload{Graph: change}
}

package graffyhttp

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// protocol is Graffy's [transport.Protocol].
type protocol struct {
	socket       *transport.Socket
	conversation *graffy.Conversation
	pingInterval time.Duration
	// identified says that a request has had the chance to show a token.
	identified atomic.Bool
	// writing keeps pings, which are ordinary messages here, from mixing with replies.
	writing sync.Mutex
	packed  [][]byte
}

func (g Routes) serveSocket(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	return g.Upgrade(w, r, nil, func(s *transport.Socket) transport.Protocol {
		p := &protocol{socket: s, conversation: g.Service.Converse(s.Session), pingInterval: min(g.Heartbeat, graffy.MaxPingInterval)}
		s.Session.Viewer = p.viewer
		return p
	})
}

// viewer requires a token only once the client has had the chance to show one.
func (p *protocol) viewer(ctx context.Context) (live.Viewer, error) {
	if !p.identified.Load() {
		return p.socket.Pass.Viewer(ctx)
	}
	return transport.AdmittedViewer(ctx, p.socket.Pass, Name)
}

func (p *protocol) PingInterval() time.Duration { return p.pingInterval }

func (p *protocol) Ping() error { return p.write(graffy.Ping()) }

func (p *protocol) Receive(ctx context.Context, message []byte, refusal error) error {
	m, err := graffy.ParseMessage(message, refusal)
	if err != nil {
		_ = p.socket.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseInvalidFramePayloadData, err.Error()))
		return err
	}
	return p.conversation.Handle(ctx, m, func() {
		p.socket.Pass.Show(ctx, m.Token)
		p.identified.Store(true)
	})
}

func (p *protocol) Pack(frame *wire.Frame) { p.packed = p.conversation.Replies(frame) }

func (p *protocol) Send() error {
	err := p.write(p.packed...)
	p.packed = nil
	return err
}

// Finish fails the open requests of a client whose token is refused or cannot be checked.
// Graffy's client shows its user nothing of a close.
func (p *protocol) Finish(cause error) error {
	if !errors.Is(cause, wire.Unauthorized) && !errors.Is(cause, wire.Unavailable) {
		return nil
	}
	return p.write(p.conversation.End(cause)...)
}

func (p *protocol) write(messages ...[]byte) error {
	p.writing.Lock()
	defer p.writing.Unlock()
	for _, message := range messages {
		if err := p.socket.Write(websocket.TextMessage, message); err != nil {
			return err
		}
	}
	return nil
}

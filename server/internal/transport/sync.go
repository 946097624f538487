package transport

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/sync/wire"
)

// syncProtocol is Winnow's own protocol, which docs/protocol.md describes.
type syncProtocol struct {
	socket *Socket
	codec  wire.Codec
	// packed holds the encoded frame between Pack and Send, after headerRoom spare bytes.
	packed *[]byte
}

func (t *Transport) serveSync(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	codec, subprotocols, err := chooseCodec(websocket.Subprotocols(r))
	if err != nil {
		return err
	}
	return t.Upgrade(w, r, subprotocols, func(s *Socket) Protocol { return &syncProtocol{socket: s, codec: codec} })
}

// chooseCodec returns the first codec that a client offers, and its subprotocol. A client that
// offers none gets JSON.
func chooseCodec(offered []string) (_ wire.Codec, subprotocols []string, _ error) {
	if len(offered) == 0 {
		return wire.JSON, nil, nil
	}
	for _, name := range offered {
		for _, codec := range []wire.Codec{wire.MessagePack, wire.JSON} {
			if name == codec.Subprotocol() {
				return codec, []string{name}, nil
			}
		}
	}
	return wire.JSON, nil, wire.BadRequest.Errorf("the subprotocol must be %s or %s", wire.MessagePack.Subprotocol(), wire.JSON.Subprotocol())
}

func (p *syncProtocol) PingInterval() time.Duration { return p.socket.transport.Heartbeat }

func (p *syncProtocol) Ping() error { return p.socket.WriteControl(websocket.PingMessage, nil) }

func (*syncProtocol) Finish(error) error { return nil }

func (p *syncProtocol) Receive(ctx context.Context, message []byte, refusal error) error {
	var requests []wire.Request
	if refusal == nil {
		requests, refusal = p.codec.DecodeRequests(message)
	}
	if refusal != nil {
		requests = []wire.Request{{Err: refusal}}
	}
	// A user's token counts for all of its message, so that no request before it is taken as anonymous.
	token := ""
	for _, r := range requests {
		token = cmp.Or(r.Auth, token)
	}
	p.socket.Pass.Show(ctx, token)
	return p.socket.Session.Handle(ctx, requests...)
}

// headerRoom is left before a frame, for the WebSocket header of a short message.
const headerRoom = 4

var frameBuffers = sync.Pool{New: func() any { return new(make([]byte, headerRoom, 256)) }}

func (p *syncProtocol) Pack(frame *wire.Frame) {
	if frame.Heartbeat != 0 { // only the first frame states the limits
		frame.MaxMessage = p.socket.transport.MaxMessage
	}
	p.packed = frameBuffers.Get().(*[]byte)
	*p.packed = p.codec.AppendFrame((*p.packed)[:headerRoom], frame)
}

func (p *syncProtocol) Send() error {
	packed := p.packed
	p.packed = nil
	// While a control message waits, the frame takes the library's lock, which is fair. Short writes
	// in a row could otherwise keep a ping out for good.
	if len(*packed)-headerRoom > math.MaxUint16 || p.socket.controls.Load() > 0 {
		return p.writeFrame((*packed)[headerRoom:])
	}
	defer frameBuffers.Put(packed)
	return p.writeShort(*packed)
}

func (p *syncProtocol) messageKind() int {
	if p.codec == wire.JSON {
		return websocket.TextMessage
	}
	return websocket.BinaryMessage
}

// writeShort puts the WebSocket header into a buffer's spare bytes, and writes the buffer straight
// to the connection. The library's locks, copy and deadline would be a tenth of a delivery's cost.
// A single Write cannot mix with the library's control messages. It runs under the deadline that the
// last ping has set.
func (p *syncProtocol) writeShort(b []byte) error {
	const final, lengthFollows = 0x80, 126 // RFC 6455, section 5.2
	if n := len(b) - headerRoom; n < lengthFollows {
		b = b[2:]
		b[1] = byte(n)
	} else {
		b[1] = lengthFollows
		binary.BigEndian.PutUint16(b[2:], uint16(n))
	}
	b[0] = final | byte(p.messageKind())
	_, err := p.socket.conn.NetConn().Write(b)
	return err
}

// maxSentBytes keeps messages within what proxies and WebSocket libraries accept.
const maxSentBytes = 1_000_000

// writeFrame sends a frame as one message or, if it is too large, as a count and that many chunks.
func (p *syncProtocol) writeFrame(frame []byte) error {
	if len(frame) <= maxSentBytes {
		return p.socket.Write(p.messageKind(), frame)
	}
	count := &wire.Frame{Chunks: (len(frame) + maxSentBytes - 1) / maxSentBytes}
	if err := p.socket.Write(p.messageKind(), p.codec.AppendFrame(nil, count)); err != nil {
		return err
	}
	for chunk := range slices.Chunk(frame, maxSentBytes) {
		if err := p.socket.Write(websocket.BinaryMessage, chunk); err != nil {
			return err
		}
	}
	return nil
}

package server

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

// A syncSocket speaks Winnow's own protocol.
type syncSocket struct {
	*socket
	codec  wire.Codec
	packed *[]byte
}

func (s *Server) serveSync(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	codec, offered := wire.JSON, websocket.Subprotocols(r)
	known := []string{wire.MessagePack.Subprotocol(), wire.JSON.Subprotocol()}
	if i := slices.IndexFunc(offered, func(name string) bool { return slices.Contains(known, name) }); i >= 0 {
		offered = offered[i : i+1]
		if offered[0] == known[0] {
			codec = wire.MessagePack
		}
	} else if len(offered) > 0 {
		return wire.BadRequest.Errorf("the subprotocol must be %s or %s", known[0], known[1])
	}
	return s.upgrade(w, r, offered, func(k *socket) dialect { return &syncSocket{socket: k, codec: codec} })
}

func (k *syncSocket) prodEvery() time.Duration { return k.server.config.Heartbeat }

func (k *syncSocket) prod() error { return k.control(websocket.PingMessage, nil) }

func (k *syncSocket) take(ctx context.Context, message []byte, err error) error {
	var requests []wire.Request
	if err == nil {
		requests, err = k.codec.DecodeRequests(message)
	}
	if err != nil {
		requests = []wire.Request{{Err: err}}
	}
	// A token counts for all of its message, so that nothing is done in nobody's name.
	token := ""
	for _, r := range requests {
		token = cmp.Or(r.Auth, token)
	}
	k.pass.Show(ctx, token)
	return k.session.Handle(ctx, requests...)
}

func (k *syncSocket) Pack(frame *wire.Frame) {
	if frame.Heartbeat != 0 {
		frame.MaxMessage = k.server.config.Limits.MessageBytes
	}
	k.packed = frameBuffers.Get().(*[]byte)
	*k.packed = k.codec.AppendFrame((*k.packed)[:headerRoom], frame)
}

// headerRoom is left before a frame, for the WebSocket header of a short message.
const headerRoom = 4

var frameBuffers = sync.Pool{New: func() any { return new(make([]byte, headerRoom, 256)) }}

func (k *syncSocket) Send() error {
	packed := k.packed
	// Only the library's lock is fair. Short writes in a row could keep a ping out for good.
	k.packed = nil
	if len(*packed)-headerRoom > math.MaxUint16 || k.controls.Load() > 0 {
		return k.writeFrame((*packed)[headerRoom:])
	}
	defer frameBuffers.Put(packed)
	return k.writeShort(*packed)
}

func (k *syncSocket) messageKind() int {
	if k.codec == wire.JSON {
		return websocket.TextMessage
	}
	return websocket.BinaryMessage
}

// writeShort puts the header into a buffer's room and writes past the library, whose
// locks, copy and deadline are a tenth of a delivery's cost. One Write cannot mix with the
// library's control messages, and its deadline is the one that the last ping has left.
func (k *syncSocket) writeShort(b []byte) error {
	const final, lengthFollows = 0x80, 126 // RFC 6455, section 5.2
	if n := len(b) - headerRoom; n < lengthFollows {
		b = b[2:]
		b[1] = byte(n)
	} else {
		b[1] = lengthFollows
		binary.BigEndian.PutUint16(b[2:], uint16(n))
	}
	b[0] = final | byte(k.messageKind())
	_, err := k.conn.NetConn().Write(b)
	return err
}

func (*syncSocket) conclude(error) error { return nil }

// maxSentBytes keeps messages within what proxies and WebSocket libraries accept.
const maxSentBytes = 1_000_000

func (k *syncSocket) writeFrame(frame []byte) error {
	kind := k.messageKind()
	if len(frame) <= maxSentBytes {
		return k.write(kind, frame)
	}
	err := k.write(kind, k.codec.AppendFrame(nil, &wire.Frame{Chunks: (len(frame) + maxSentBytes - 1) / maxSentBytes}))
	for chunk := range slices.Chunk(frame, maxSentBytes) {
		if err == nil {
			err = k.write(websocket.BinaryMessage, chunk)
		}
	}
	return err
}

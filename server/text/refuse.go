package text

import (
	"errors"
	"io"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Refuse tells a peer why it will not be served, as the reply to its first request.
func Refuse(peer io.Writer, cause error) {
	label := protocol.Shutdown
	if errors.Is(cause, wire.TooMany) {
		label = protocol.TooMany
	}
	var reply protocol.Reply
	reply.Atom("error " + string(label))
	reply.Quote(cause.Error())
	_, _ = peer.Write(append(reply.Bytes, '\n')) // The caller hangs up whether or not this succeeds.
}

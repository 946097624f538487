package text

import (
	"errors"
	"fmt"
	"io"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Refuse tells a peer that will not be served why, as the reply to its first request.
func Refuse(peer io.Writer, cause error) {
	label := protocol.Shutdown
	if errors.Is(cause, wire.TooMany) {
		label = protocol.TooMany
	}
	var reply protocol.Reply
	reply.Atom("error " + string(label))
	reply.Quote(cause.Error())
	_, _ = peer.Write(append(reply.Bytes, '\n')) // it is hung up on either way
}

// refuseHTTP tells an HTTP client, in its own protocol, that it has the wrong port.
func refuseHTTP(out io.Writer) {
	const body = `{"error":{"code":"bad_request","message":"this address speaks the text protocol; use the server's --listen address for HTTP and WebSockets"}}` + "\n"
	_, _ = fmt.Fprintf(out, "HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s", len(body), body)
}

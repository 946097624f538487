package graffy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/sync/wire"
)

// errUnanswerable is returned for a message that has no id to send an error to.
var errUnanswerable = errors.New("a message is a JSON list that starts with an id of at most 128 bytes")

// Message is a message that a client has sent over a WebSocket.
type Message struct {
	// Token is the token in the message's options, if any.
	Token string

	id, op  string
	payload json.RawMessage
	err     error
}

const pongID = ":pong"

// ParseMessage reads a message. If refusal is not nil, text may be just the start of the
// message, and refusal becomes its answer.
//
// ParseMessage fails only if it cannot read the id. Any other fault becomes the answer to the
// message, because a client whose connection is closed reconnects and sends the same message
// forever.
func ParseMessage(text []byte, refusal error) (m Message, _ error) {
	id, ok := parseID(text)
	if !ok {
		return m, errUnanswerable
	}
	m.id = id
	m.err = refusal
	if m.id == pongID || refusal != nil {
		return m, nil //nolint:nilerr // The refusal is the answer to the message.
	}
	var options json.RawMessage
	if err := json.Unmarshal(text, &[]any{new(string), &m.op, &m.payload, &options}); err != nil {
		m.op = ""
		m.err = wire.BadRequest.Errorf("a message is [id, operation, payload, options] in JSON: %v", err)
	} else {
		m.Token, m.err = Token(options)
	}
	return m, nil
}

// parseID reads the id at the start of a message. The rest of the text may be malformed.
func parseID(text []byte) (_ string, ok bool) {
	d := json.NewDecoder(bytes.NewReader(text))
	if open, _ := d.Token(); open != json.Delim('[') {
		return "", false
	}
	var id *string
	if err := d.Decode(&id); err != nil {
		return "", false
	}
	if id == nil || len(*id) > wire.MaxClientBytes {
		return "", false
	}
	return *id, true
}

// isPong reports whether m only answers a ping.
func (m Message) isPong() bool { return m.id == pongID }

// Token returns the member "token" of a request's options, which may be empty.
func Token(options []byte) (string, error) {
	var members map[string]any
	if len(options) == 0 {
		return "", nil
	}
	if err := json.Unmarshal(options, &members); err != nil {
		return "", wire.BadRequest.Errorf("the options are a JSON object, not %.40q", options)
	}
	token, _ := members["token"].(string)
	return token, nil
}

// Ping returns the message that a client must get at least every [MaxPingInterval].
func Ping() []byte {
	return append(strconv.AppendInt([]byte(`[":ping",`), time.Now().UnixMilli(), 10), ']')
}

// MaxPingInterval is safely below the 40 seconds of silence after which a client hangs up.
const MaxPingInterval = 30 * time.Second

// ErrorText returns the text that a client gets for an error: its code and its message.
func ErrorText(err error) string {
	refused := wire.ErrorOf(err)
	return string(refused.Code) + ": " + refused.Message
}

func resultReply(id string, packed []byte) []byte {
	return fmt.Appendf(nil, "[%s,null,%s]", jsonform.AppendString(nil, id), packed)
}

func errorReply(id string, err error) []byte {
	return fmt.Appendf(nil, "[%s,%s]", jsonform.AppendString(nil, id), jsonform.AppendString(nil, ErrorText(err)))
}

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

// Message is one that a client has sent over a WebSocket.
type Message struct {
	// Token is that of its options, if any.
	Token string

	id, op  string
	payload json.RawMessage
	err     error
}

const pongID = ":pong"

// ParseMessage reads a message, or the start of one that is to get a refusal. If its
// id can be read, whatever else is wrong becomes its answer: a client whose connection
// is closed sends the same again, without end.
func ParseMessage(text []byte, refusal error) (m Message, _ error) {
	d := json.NewDecoder(bytes.NewReader(text))
	var id *string
	if open, _ := d.Token(); open != json.Delim('[') || d.Decode(&id) != nil || id == nil || len(*id) > wire.MaxClientBytes {
		return m, errUnanswerable
	}
	m.id = *id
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

// isPong reports whether m only answers a ping.
func (m Message) isPong() bool { return m.id == pongID }

// Token returns the member "token" of a request's options, which may be empty.
func Token(options []byte) (string, error) {
	var members map[string]any
	if len(options) > 0 && json.Unmarshal(options, &members) != nil {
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

// ErrorText returns what a client is told of an error: its code and its message.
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

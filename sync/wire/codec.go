package wire

import (
	"github.com/winnow-sync/winnow/graph"
)

// Codec is an encoding of the messages.
type Codec uint8

// The codecs. MessagePack goes in binary WebSocket messages, JSON in text ones.
const (
	MessagePack Codec = iota
	JSON
)

var subprotocols = [...]string{"winnow.v1.msgpack", "winnow.v1.json"}

// Subprotocol returns the WebSocket subprotocol that selects c.
func (c Codec) Subprotocol() string { return subprotocols[c] }

// Both encodings carry the same tree of scalars, lists and maps. A writer and a
// scanner handle that tree token by token, so one encoder and one decoder serve both.

type writer interface {
	// open starts a list of n values, or a map of n names and n values.
	open(kind tokenKind, n int)
	close()
	scalar(v graph.Value)
	// raw writes a value that is already encoded.
	raw(encoded []byte)
	// finish returns the message, and ends the use of the writer.
	finish() []byte
}

type scanner interface {
	// scan returns the next token, or an error if the input is not well-formed.
	scan() (token, error)
	// atEnd reports whether all of the input has been read.
	atEnd() bool
}

type tokenKind uint8

const (
	endToken tokenKind = iota // of a list or a map
	scalarToken
	listToken
	mapToken
)

type token struct {
	kind  tokenKind
	value graph.Value
	// err is set for a scalar that is well-formed but does not fit a graph.Value.
	err error
}

func (c Codec) encoder(b []byte) encoder {
	if c == JSON {
		return encoder{newJSONWriter(b), c}
	}
	return encoder{newMsgpackWriter(b), c}
}

func (c Codec) decoder(message []byte) *decoder {
	if c == JSON {
		return &decoder{scanner: newJSONScanner(message)}
	}
	return &decoder{scanner: newMsgpackScanner(message)}
}

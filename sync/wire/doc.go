// Package wire defines the messages of Winnow's WebSocket protocol and their
// two encodings, MessagePack and JSON. docs/protocol.md is the specification.
//
// A client sends lists of [Request]. The server sends [Frame]s, each of which is true
// as of one clock. A [Codec] encodes and decodes both. Graphs are sent without clocks,
// because every node has the clock of its frame, and are decoded at clock zero.
//
// Everything here is safe for concurrent use. The decoders allocate in
// proportion to their input, whatever its length fields claim.
package wire

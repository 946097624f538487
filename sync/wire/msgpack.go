package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/winnow-sync/winnow/graph"
)

// msgpackWriter ignores the encoder's errors, since a bytes.Buffer has none.
type msgpackWriter struct {
	out     bytes.Buffer
	encoder *msgpack.Encoder
}

var msgpackWriters = sync.Pool{New: func() any {
	w := new(msgpackWriter)
	w.encoder = msgpack.NewEncoder(&w.out)
	return w
}}

func newMsgpackWriter(b []byte) *msgpackWriter {
	w := msgpackWriters.Get().(*msgpackWriter)
	w.out = *bytes.NewBuffer(b)
	return w
}

func (w *msgpackWriter) open(kind tokenKind, n int) {
	if kind == mapToken {
		_ = w.encoder.EncodeMapLen(n)
	} else {
		_ = w.encoder.EncodeArrayLen(n)
	}
}

func (w *msgpackWriter) close() {}

func (w *msgpackWriter) scalar(v graph.Value) {
	switch v.Type() {
	case graph.TypeBool:
		_ = w.encoder.EncodeBool(v.Bool())
	case graph.TypeInt:
		_ = w.encoder.EncodeInt(v.Int())
	case graph.TypeFloat:
		_ = w.encoder.EncodeFloat64(v.Float())
	case graph.TypeString:
		_ = w.encoder.EncodeString(v.Text())
	case graph.TypeBytes:
		_ = w.encoder.EncodeBytesLen(len(v.Text()))
		w.out.WriteString(v.Text())
	default:
		_ = w.encoder.EncodeNil()
	}
}

func (w *msgpackWriter) raw(encoded []byte) { w.out.Write(encoded) }

func (w *msgpackWriter) finish() []byte {
	b := w.out.Bytes()
	w.out = bytes.Buffer{}
	msgpackWriters.Put(w)
	return b
}

type msgpackScanner struct {
	in        *bytes.Buffer // The decoder does not read ahead, so take can read from it too.
	decoder   *msgpack.Decoder
	remaining []int // the number of tokens still to come in each open list or map
}

func newMsgpackScanner(message []byte) *msgpackScanner {
	in := bytes.NewBuffer(message)
	return &msgpackScanner{in: in, decoder: msgpack.NewDecoder(in)}
}

func (s *msgpackScanner) scan() (token, error) {
	if last := len(s.remaining) - 1; last >= 0 {
		s.remaining[last]--
		if s.remaining[last] < 0 {
			s.remaining = s.remaining[:last]
			return token{kind: endToken}, nil
		}
	}
	code, err := s.decoder.PeekCode()
	switch {
	case err != nil:
		return token{}, err
	case msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32:
		n, err := s.decoder.DecodeArrayLen()
		s.remaining = append(s.remaining, n)
		return token{kind: listToken}, err
	case msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32:
		n, err := s.decoder.DecodeMapLen()
		s.remaining = append(s.remaining, 2*n)
		return token{kind: mapToken}, err
	case msgpcode.IsString(code) || msgpcode.IsBin(code):
		return s.text(msgpcode.IsBin(code))
	case msgpcode.IsExt(code):
		_, n, err := s.decoder.DecodeExtHeader()
		if err == nil {
			_, err = s.take(n)
		}
		return token{kind: scalarToken, err: errExtension}, err
	}
	return s.scalar()
}

// scalar reads a null, a boolean or a number.
func (s *msgpackScanner) scalar() (token, error) {
	scalar, err := s.decoder.DecodeInterfaceLoose()
	t := token{kind: scalarToken}
	switch scalar := scalar.(type) {
	case bool:
		t.value = graph.Bool(scalar)
	case int64:
		t.value = graph.Int(scalar)
	case uint64:
		t.value = graph.Int(int64(scalar))
		if scalar > math.MaxInt64 {
			t.err = fmt.Errorf("%d does not fit a 64-bit signed integer", scalar)
		}
	case float64:
		t.value = graph.Float(scalar)
	}
	return t, err
}

var errExtension = errors.New("extension types are not used")

func (s *msgpackScanner) text(binary bool) (token, error) {
	n, err := s.decoder.DecodeBytesLen()
	if err != nil {
		return token{}, err
	}
	b, err := s.take(n)
	if binary {
		return token{kind: scalarToken, value: graph.Bytes(b)}, err
	}
	return token{kind: scalarToken, value: graph.String(string(b))}, err
}

// take returns the next n bytes without copying them, so a length field that exceeds
// the message allocates nothing.
func (s *msgpackScanner) take(n int) ([]byte, error) {
	if n < 0 || n > s.in.Len() {
		return nil, io.ErrUnexpectedEOF
	}
	return s.in.Next(n), nil
}

func (s *msgpackScanner) atEnd() bool { return s.in.Len() == 0 }

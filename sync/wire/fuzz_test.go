package wire_test

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// expectRoundTrip checks that a valid request is unchanged by encoding and decoding it
// with either codec.
func expectRoundTrip(t *testing.T, r wire.Request) {
	t.Helper()
	want := wire.MessagePack.AppendRequests(nil, r)
	for _, c := range codecs {
		message := c.AppendRequests(nil, r)
		got, err := c.DecodeRequests(message)
		if err != nil || len(got) != 1 || got[0].Err != nil || !bytes.Equal(wire.MessagePack.AppendRequests(nil, got...), want) ||
			got[0].Query.Plain().String() != r.Query.Plain().String() || got[0].Write.Op != r.Write.Op || !reflect.DeepEqual(got[0].Write.Unchanged, r.Write.Unchanged) {
			t.Fatalf("%+v is sent as %q, which gives %+v, %v", r, message, got, err)
		}
	}
}

func FuzzRequests(f *testing.F) {
	for seed := range 10 {
		for _, c := range codecs {
			f.Add(c == wire.JSON, c.AppendRequests(nil, anyRequest.Example(seed), wire.Request{Op: wire.OpHello, ID: 1, Once: wire.Once{Client: "c", Seq: 2}}))
		}
	}
	f.Fuzz(func(t *testing.T, isJSON bool, message []byte) {
		requests, err := codecOf(isJSON).DecodeRequests(message)
		if err != nil && !errors.Is(err, wire.BadRequest) {
			t.Fatalf("got %v, which has no code", err)
		}
		for _, r := range requests {
			switch {
			case r.Err != nil && wire.ErrorOf(r.Err).Code == wire.Internal:
				t.Fatalf("got %v, which has no code", r.Err)
			case r.Err != nil:
			case r.ID == 0 || r.Query.Check() != nil || r.Write.Check() != nil:
				t.Fatalf("%+v passes", r)
			default:
				expectRoundTrip(t, r)
			}
		}
	})
}

func FuzzFrames(f *testing.F) {
	for seed := range 10 {
		for _, c := range codecs {
			f.Add(c == wire.JSON, c.AppendFrame(nil, anyFrame.Example(seed)))
		}
	}
	for _, text := range []string{`{"chunks":2}`, `{"parts":[{}]}`, `{"heartbeat":9223372036854775807}`} {
		f.Add(true, []byte(text))
	}
	f.Fuzz(func(t *testing.T, isJSON bool, message []byte) {
		c := codecOf(isJSON)
		want, err := c.DecodeFrame(message)
		if errors.Is(err, wire.BadRequest) {
			return
		} else if err != nil {
			t.Fatalf("got %v, which has no code", err)
		}
		again := c.AppendFrame(nil, want)
		if got, err := c.DecodeFrame(again); err != nil || got.Chunks != want.Chunks || want.Chunks == 0 && describe(got) != describe(want) {
			t.Fatalf("%s is sent as %q, which gives %+v, %v", describe(want), again, got, err)
		}
	})
}

func codecOf(isJSON bool) wire.Codec {
	if isJSON {
		return wire.JSON
	}
	return wire.MessagePack
}

func FuzzQueryForm(f *testing.F) {
	f.Add([]byte(`{"posts":[{"first":10,"after":"k"},{"title":1,"author":{"name":true},"$$x":{}}]}`))
	f.Add([]byte(`{"me":{"$alias":["users","1"],"$query":[{"last":2,"since":"a","until":"b"},1]}}`))
	f.Add([]byte("\xff\xfe{\x00}\x00"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if q, err := query.ParseJSON(text); err == nil {
			expectRoundTrip(t, wire.Request{Op: wire.OpRead, ID: 1, Query: q.Plain()})
		} else if !errors.Is(err, query.ErrInvalid) {
			t.Fatalf("got %v, which has no code", err)
		}
	})
}

func FuzzWriteForm(f *testing.F) {
	f.Add([]byte(`{"$if":7,"a":null,"b":{"$replace":{"$$c":[1,{"x":"\u00e9"}]}},"d":{"$inc":-1.5e3}}`))
	f.Add([]byte(`{"l":{"$link":["a",""]},"v":{"$value":{"k":null}},"b":{"$bytes":"AP8="},"n":-9223372036854775808}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		w, err := graph.ParseWrite(text)
		if err == nil {
			err = w.Check()
		}
		if err == nil {
			expectRoundTrip(t, wire.Request{Op: wire.OpWrite, ID: 1, Write: w})
		} else if !errors.Is(err, graph.ErrInvalidWrite) {
			t.Fatalf("got %v, which has no code", err)
		}
	})
}

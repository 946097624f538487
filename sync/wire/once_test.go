package wire_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/winnow-sync/winnow/sync/wire"
)

func TestTheMembersOfNumberedWritesAreFrozen(t *testing.T) {
	for _, c := range []struct {
		request       wire.Request
		json, msgpack string
	}{
		{
			wire.Request{Op: wire.OpHello, ID: 1, Once: wire.Once{Client: "c", Seq: 7}},
			`[{"op":"hello","id":1,"client":"c","seq":7}]`, "\x91\x84\xa2op\xa5hello\xa2id\x01\xa6client\xa1c\xa3seq\x07",
		},
		{
			wire.Request{Op: wire.OpWrite, ID: 2, Resume: "t", Once: wire.Once{Seq: 8, After: 7}},
			`[{"op":"write","id":2,"write":{},"resume":"t","seq":8,"after":7}]`,
			"\x91\x86\xa2op\xa5write\xa2id\x02\xa5write\x80\xa6resume\xa1t\xa3seq\x08\xa5after\x07",
		},
	} {
		for codec, want := range map[wire.Codec]string{wire.JSON: c.json, wire.MessagePack: c.msgpack} {
			expectBytes(t, codec.AppendRequests(nil, c.request), want)
			if got, err := codec.DecodeRequests([]byte(want)); err != nil || !reflect.DeepEqual(got, []wire.Request{c.request}) {
				t.Errorf("%#q is read as %+v, %v", want, got, err)
			}
		}
	}
}

func TestSettledAndChunksAreFrozen(t *testing.T) {
	for _, c := range []struct {
		frame         wire.Frame
		json, msgpack string
	}{
		{wire.Frame{Clock: 9, Token: "t", Settled: 8}, `{"clock":9,"token":"t","settled":8}`, "\x83\xa5clock\x09\xa5token\xa1t\xa7settled\x08"},
		{wire.Frame{Chunks: 3}, `{"chunks":3}`, "\x81\xa6chunks\x03"},
	} {
		for codec, want := range map[wire.Codec]string{wire.JSON: c.json, wire.MessagePack: c.msgpack} {
			expectBytes(t, codec.AppendFrame(nil, &c.frame), want)
			if got, err := codec.DecodeFrame([]byte(want)); err != nil || !reflect.DeepEqual(*got, c.frame) {
				t.Errorf("%#q is read as %+v, %v", want, got, err)
			}
		}
	}
}

func TestMisplacedNumbersAreRefused(t *testing.T) {
	for _, members := range []string{
		`"op":"hello","seq":1`, `"op":"hello","client":""`, `"op":"hello","client":"c","after":1`, `"op":"read","query":[],"seq":1`,
		`"op":"write","write":{},"seq":0`, `"op":"write","write":{},"after":1`, `"op":"write","write":{},"seq":1,"after":1`,
		`"op":"write","write":{},"seq":1,"client":"c"`,
	} {
		got, err := wire.JSON.DecodeRequests([]byte(`{"id":1,` + members + `}`))
		if err != nil || len(got) != 1 || !errors.Is(got[0].Err, wire.BadRequest) {
			t.Errorf("%s is read as %+v, %v", members, got, err)
		}
	}
}

package wire_test

import (
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Clients in other languages depend on these bytes. To change them is to make a
// new subprotocol.

func expectBytes(t *testing.T, got []byte, want string) {
	t.Helper()
	if string(got) != want {
		t.Errorf("got  %#q\nwant %#q", got, want)
	}
}

func payload(t *testing.T, text string) *wire.Payload {
	t.Helper()
	g, err := graph.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return &wire.Payload{Graph: g}
}

func TestSubprotocolsAreFrozen(t *testing.T) {
	expectBytes(t, []byte(wire.MessagePack.Subprotocol()+" "+wire.JSON.Subprotocol()), "winnow.v1.msgpack winnow.v1.json")
}

func TestRequestsAreFrozen(t *testing.T) {
	write, err := graph.ParseWrite([]byte(`{"$if":7,"a":null,"b":{"$replace":{"$$c":[1]}},"d":{"$inc":-1.5},"e":{"$if":0}}`))
	if err != nil {
		t.Fatal(err)
	}
	for want, r := range map[string]wire.Request{
		`{"op":"hello","id":1,"resume":"t"}`: {Op: wire.OpHello, ID: 1, Resume: "t"},
		`{"op":"unwatch","id":2}`:            {Op: wire.OpUnwatch, ID: 2},
		`{"op":"read","id":3,"query":[{"key":"a","children":[{"key":"k\u0001","end":null,"count":-2,"children":[{"key":"n"}]}]}]}`: {
			Op: wire.OpRead, ID: 3, Query: query.Under("a", query.Last(2).After("k").Of(query.Fields("n"))),
		},
		`{"op":"watch","id":4,"query":[{"key":"","end":"m","children":[]}],"resume":"t"}`: {
			Op: wire.OpWatch, ID: 4, Query: query.All().Before("m").Keys(), Resume: "t",
		},
		`{"op":"write","id":5,"write":{"merge":{"a":{"delete":true},"b":{"replace":{"$c":{"set":{"json":"[1]"}}}},"d":{"inc":-1.5},"e":{"if":0}},"if":7}}`: {
			Op: wire.OpWrite, ID: 5, Write: write,
		},
	} {
		expectBytes(t, wire.JSON.AppendRequests(nil, r), "["+want+"]")
	}
	expectBytes(t, wire.MessagePack.AppendRequests(nil, wire.Request{Op: wire.OpRead, ID: 300, Query: query.Last(2).Of()}),
		"\x91\x83\xa2op\xa4read\xa2id\xcd\x01\x2c\xa5query\x91\x83\xa3key\xa0\xa3end\xc0\xa5count\xfe")
}

func TestFramesAreFrozen(t *testing.T) {
	expectBytes(t, wire.JSON.AppendFrame(nil, &wire.Frame{Clock: 9, Token: "t"}), `{"clock":9,"token":"t"}`)
	expectBytes(t, wire.JSON.AppendFrame(nil, &wire.Frame{
		Clock: 9, Token: "t", Reset: true, Heartbeat: time.Second, MaxMessage: 64,
		Parts: []wire.Part{
			{ID: 1, Result: payload(t, "a=1")}, {ID: 2, Change: new(wire.Payload)}, {ID: 3, Written: new(graph.Clock(8))},
			{Err: &wire.Error{Code: wire.BadRequest, Message: "m"}},
		},
	}), `{"clock":9,"token":"t","reset":true,"heartbeat":1000,"maxMessage":64,"parts":[{"id":1,"result":[[],"a",1]},`+
		`{"id":2,"change":[[]]},{"id":3,"written":8},{"id":0,"error":{"code":"bad_request","message":"m"}}]}`)
	expectBytes(t, wire.MessagePack.AppendFrame(nil, &wire.Frame{Clock: 9, Token: "t", Parts: []wire.Part{
		{ID: 1, Result: payload(t, `.. a=bytes"\x00" b=1.0 c->/a`)},
	}}), "\x83\xa5clock\x09\xa5token\xa1t\xa5parts\x91\x82\xa2id\x01\xa6result"+
		"\x97\x92\xa0\xc0\xa1a\xc4\x01\x00\xa1b\xcb\x3f\xf0\x00\x00\x00\x00\x00\x00\xa1c\x81\xa4link\x91\xa1a")
}

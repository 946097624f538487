package server_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"github.com/vmihailenco/msgpack/v5"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A peer speaks the WebSocket protocol without package wire, as a client in
// another language would. Tests give and get JSON whatever the codec.
type peer struct {
	t *testing.T
	*websocket.Conn
	kind int
}

type frame struct {
	Clock                 uint64
	Token                 string
	Reset                 bool
	Heartbeat, MaxMessage int
	Parts                 json.RawMessage
}

func inBothCodecs(t *testing.T, test func(t *testing.T, subprotocol string)) {
	for _, subprotocol := range []string{"winnow.v1.json", "winnow.v1.msgpack"} {
		t.Run(subprotocol, func(t *testing.T) { test(t, subprotocol) })
	}
}

func (s *testServer) dial(subprotocols ...string) peer {
	s.t.Helper()
	conn, response, err := (&websocket.Dialer{Subprotocols: subprotocols}).Dial("ws://"+s.address+"/v1/sync", nil)
	must(s.t, err)
	defer response.Body.Close()
	s.t.Cleanup(func() { _ = conn.Close() })
	must(s.t, conn.SetReadDeadline(time.Now().Add(giveUp)))
	if conn.Subprotocol() == "winnow.v1.msgpack" {
		return peer{s.t, conn, websocket.BinaryMessage}
	}
	return peer{s.t, conn, websocket.TextMessage}
}

func (s *testServer) refusedSocket(header http.Header) reply {
	s.t.Helper()
	conn, response, err := new(websocket.Dialer).Dial("ws://"+s.address+"/v1/sync", header)
	if response == nil || err == nil {
		s.t.Fatalf("got %v and %v, want a refusal", conn, err)
	}
	defer response.Body.Close()
	return replyOf(s.t, response)
}

func (p peer) send(text string) {
	p.t.Helper()
	message := []byte(text)
	if p.kind == websocket.BinaryMessage {
		var value any
		must(p.t, json.Unmarshal(message, &value))
		var packed bytes.Buffer
		encoder := msgpack.NewEncoder(&packed)
		encoder.UseCompactFloats(true) // which makes whole numbers integers
		must(p.t, encoder.Encode(value))
		message = packed.Bytes()
	}
	must(p.t, p.WriteMessage(p.kind, message))
}

func (p peer) receive() (f frame, err error) {
	p.t.Helper()
	kind, message, err := p.ReadMessage()
	if err != nil {
		return f, err
	}
	equal(p.t, kind, p.kind)
	var value any
	if kind == websocket.BinaryMessage {
		must(p.t, msgpack.Unmarshal(message, &value))
	} else {
		must(p.t, json.Unmarshal(message, &value))
	}
	message, err = json.Marshal(value) // with sorted members
	must(p.t, err)
	return f, json.Unmarshal(message, &f)
}

func (p peer) next() frame {
	p.t.Helper()
	f, err := p.receive()
	must(p.t, err)
	return f
}

func (p peer) ask(text string) frame {
	p.t.Helper()
	p.send(text)
	return p.next()
}

func (f frame) refuses(t *testing.T, id int, code wire.Code, mention string) {
	t.Helper()
	var parts []struct {
		ID    int
		Error wire.Error
	}
	must(t, json.Unmarshal(f.Parts, &parts))
	if len(parts) != 1 || parts[0].ID != id || parts[0].Error.Code != code || !strings.Contains(parts[0].Error.Message, mention) {
		t.Errorf("got %s, want %s for id %d with %q", f.Parts, code, id, mention)
	}
}

func TestSocketRequests(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, subprotocol string) {
		s := start(t, server.Config{})
		p := s.dial(subprotocol)
		hello := p.ask(`{"op":"hello","id":1}`)
		equal(t, hello.Heartbeat, 15_000)
		equal(t, hello.MaxMessage, 32<<20)

		written := p.ask(`{"op":"write","id":2,"write":{"merge":{"a":{"set":1},"b":{"set":"x"}}}}`)
		equal(t, string(written.Parts), fmt.Sprintf(`[{"id":2,"written":%d}]`, s.clock()))
		equal(t, s.read(`{"a":1,"b":1}`), `{"a":1,"b":"x"}`)

		both := p.ask(`[{"op":"read","id":3,"query":[{"key":"b"}]},{"op":"watch","id":4,"query":[{"key":"a"}]}]`)
		equal(t, string(both.Parts), `[{"id":3,"result":[[],"b","x"]},{"id":4,"result":[[],"a",1]}]`)

		clock := s.write(`{"a":2,"b":"y"}`)
		change := p.next()
		equal(t, string(change.Parts), `[{"change":[[],"a",2],"id":4}]`)
		equal(t, change.Clock, clock)

		p.ask(`[{"op":"unwatch","id":4},{"op":"hello","id":5}]`)
		s.write(`{"a":3}`)
		equal(t, string(p.ask(`{"op":"read","id":6,"query":[{"key":"a"}]}`).Parts), `[{"id":6,"result":[[],"a",3]}]`)

		const resume = `{"op":"watch","id":1,"query":[{"key":"a"},{"key":"b"}],"resume":%q}`
		resumed := s.dial(subprotocol).ask(fmt.Sprintf(resume, change.Token))
		equal(t, string(resumed.Parts), `[{"change":[[],"a",3],"id":1}]`)
		equal(t, resumed.Reset, false)
		reset := s.dial(subprotocol).ask(fmt.Sprintf(resume, change.Token+"0"))
		equal(t, string(reset.Parts), `[{"id":1,"result":[[],"a",3,"b","y"]}]`)
		equal(t, reset.Reset, true)
	})
}

func TestSubprotocolChoice(t *testing.T) {
	s := start(t, server.Config{})
	equal(t, s.dial("chat", "winnow.v1.msgpack", "winnow.v1.json").Subprotocol(), "winnow.v1.msgpack")
	equal(t, string(s.dial().ask(`{"op":"hello","id":1}`).Parts), `[{"id":1,"result":[[]]}]`)
	s.refusedSocket(http.Header{"Sec-WebSocket-Protocol": {"winnow.v2.json"}}).refused(t, 400, wire.BadRequest, "winnow.v1.json")
}

func TestBadMessagesLeaveTheSocketUsable(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, subprotocol string) {
		s := start(t, server.Config{Limits: server.Limits{MessageBytes: 2000}})
		p := s.dial(subprotocol)
		p.ask(`{"op":"watch","id":1,"query":[{"key":"a"}]}`)

		for _, garbage := range []string{"", "\xc1", `{"op":`, "\xdd\xff\xff\xff\xff"} {
			must(t, p.WriteMessage(p.kind, []byte(garbage)))
			p.next().refuses(t, 0, wire.BadRequest, "malformed")
		}
		for _, c := range []struct {
			message string
			id      int
			code    wire.Code
			mention string
		}{
			{`[7]`, 0, wire.BadRequest, "expected a request"},
			{`{"op":"hello"}`, 0, wire.BadRequest, "needs an id"},
			{`{"op":"read","id":2,"query":` + nested(300, "1") + "}", 2, wire.BadQuery, "list of nodes"},
			{`{"op":"drop","id":2}`, 2, wire.BadRequest, `"drop"`},
			{`{"op":"read","id":2}`, 2, wire.BadRequest, "needs a query"},
			{`{"op":"read","id":2,"query":{"a":1}}`, 2, wire.BadQuery, "list of nodes"},
			{`{"op":"write","id":2,"write":{"set":1}}`, 2, wire.BadWrite, "root"},
			{`{"op":"write","id":2,"write":{"merge":{"a":{"set":1}}},"when":3}`, 2, wire.BadRequest, `"when"`},
			{`{"op":"write","id":2,"write":{"merge":{"a":{"set":"` + strings.Repeat("x", 100_000) + `"}}}}`, 0, wire.TooLarge, "2000 bytes"},
		} {
			p.ask(c.message).refuses(t, c.id, c.code, c.mention)
		}
		equal(t, s.clock(), 0)
		s.write(`{"a":1}`)
		equal(t, string(p.next().Parts), `[{"change":[[],"a",1],"id":1}]`)
	})
}

func TestALongFrameArrivesWhole(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, subprotocol string) {
		s := start(t, server.Config{})
		long := strings.Repeat("0123456789", 20_000)
		s.write(`{"a":"` + long + `"}`)
		equal(t, string(s.dial(subprotocol).ask(`{"op":"read","id":1,"query":[{"key":"a"}]}`).Parts), `[{"id":1,"result":[[],"a","`+long+`"]}]`)
	})
}

func TestAPeerThatAnswersPingsStays(t *testing.T) {
	t.Parallel()
	s := start(t, server.Config{Heartbeat: 200 * time.Millisecond})
	clock := s.write(`{"a":1}`)
	p := s.dial()
	for range 5 {
		beat := p.next()
		equal(t, string(beat.Parts), "")
		equal(t, beat.Clock, clock)
	}
}

func TestSilentPeersAreDropped(t *testing.T) {
	t.Parallel()
	s := start(t, server.Config{Heartbeat: 100 * time.Millisecond})
	// Reading below the WebSocket answers no ping. It ends when the server hangs up.
	_, err := io.Copy(io.Discard, s.dial().NetConn())
	must(t, err)

	answer, err := io.ReadAll(s.connect("POST /v1/write HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\n\r\n{\"a\":1}"))
	must(t, err)
	if !bytes.Contains(answer, []byte("cannot read the body")) {
		t.Errorf("an unfinished body got %q", answer)
	}
	_, err = io.ReadAll(s.connect("POST /nowhere HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8\r\n\r\n"))
	must(t, err)
	_, clock, err := s.Read(t.Context(), nil)
	must(t, err)
	equal(t, clock, 0)
}

func TestFramesOfEveryLengthArriveWhole(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, subprotocol string) {
		s := start(t, server.Config{})
		p := s.dial(subprotocol)
		// Around the two lengths at which the header of a message grows.
		for _, edge := range []int{126, 1 << 16} {
			for n := edge - 110; n <= edge; n++ {
				value := strings.Repeat("v", n)
				s.write(`{"a":"` + value + `"}`)
				equal(t, string(p.ask(`{"op":"read","id":1,"query":[{"key":"a"}]}`).Parts), `[{"id":1,"result":[[],"a","`+value+`"]}]`)
			}
		}
	})
}

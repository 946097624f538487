package server_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// beginWrite returns once the server has taken a write and waits for its body.
func (s *testServer) beginWrite(length int) (net.Conn, *bufio.Reader) {
	s.t.Helper()
	conn := s.connect(fmt.Sprintf("POST /v1/write HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", length))
	in := bufio.NewReader(conn)
	response, err := http.ReadResponse(in, nil)
	must(s.t, err)
	defer response.Body.Close()
	equal(s.t, response.StatusCode, http.StatusContinue)
	return conn, in
}

func TestDrainFinishesWhatItTookAndRefusesTheRest(t *testing.T) {
	config := server.Config{Data: t.TempDir()}
	s := start(t, config)
	stream := s.watch(`{"a":1}`)
	stream.next()
	conn, in := s.beginWrite(len(`{"a":1}`))

	go s.stop()
	stream.ends()
	s.post("/v1/write", `{"b":1}`).refused(t, 503, wire.Unavailable, "stopping")
	s.request("GET", "/healthz", "").refused(t, 503, wire.Unavailable, "stopping")
	s.refusedSocket(nil).refused(t, 503, wire.Unavailable, "stopping")
	if _, err := s.Write(t.Context(), map[string]int{"b": 1}); !errors.Is(err, wire.Unavailable) {
		t.Errorf("an embedded write got %v", err)
	}

	_, err := io.WriteString(conn, `{"a":1}`)
	must(t, err)
	response, err := http.ReadResponse(in, nil)
	must(t, err)
	defer response.Body.Close()
	equal(t, response.StatusCode, 200)
	s.stop()
	equal(t, start(t, config).read(`{"a":1,"b":1}`), `{"a":1,"b":null}`)
}

func TestDrainAnswersEveryWriteThatItCarriedOut(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, subprotocol string) {
		config := server.Config{Data: t.TempDir()}
		s := start(t, config)
		p := s.dial(subprotocol)
		const increment = `{"op":"write","id":%d,"write":{"merge":{"n":{"inc":1}}}}`
		p.ask(fmt.Sprintf(increment, 1))
		for id := 2; id < 200; id++ {
			p.send(fmt.Sprintf(increment, id))
			if id == 100 {
				go s.stop()
			}
		}
		answered := 1
		f, err := p.receive()
		for ; err == nil; f, err = p.receive() {
			answered += strings.Count(string(f.Parts), "written")
		}
		equal(t, err.Error(), (&websocket.CloseError{Code: 1001, Text: "draining"}).Error())
		s.stop()
		equal(t, start(t, config).read(`{"n":1}`), fmt.Sprintf(`{"n":%d}`, answered))
	})
}

func TestStalledPeersCannotHoldUpADrain(t *testing.T) {
	config := server.Config{Data: t.TempDir(), DrainTimeout: 10 * time.Millisecond, Heartbeat: time.Hour}
	s := start(t, config)
	// Aliases make a result that is more than the kernel will buffer.
	s.write(`{"v":"` + strings.Repeat("v", 1<<20) + `"}`)
	query := `{"v":1`
	for i := range 7 {
		query += fmt.Sprintf(`,"%d":{"$alias":["v"]}`, i)
	}
	query += "}"
	for _, request := range []string{
		"GET /v1/watch?q=" + url.QueryEscape(query) + " HTTP/1.1\r\nHost: localhost\r\n\r\n",
		fmt.Sprintf("POST /v1/read HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", len(query), query),
	} {
		_, err := s.connect(request).Read(make([]byte, 1))
		must(t, err)
	}
	s.beginWrite(10)
	s.dial().ask(`{"op":"hello","id":1}`)

	s.stop()
	equal(t, start(t, config).read(`{"none":1}`), `{"none":null}`) // the folder is free
}

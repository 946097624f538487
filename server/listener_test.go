package server_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
)

// A textPort is a testServer's listener for the text protocol.
type textPort struct {
	net.Listener
	t      *testing.T
	served chan error
}

func (s *testServer) listenText() textPort {
	s.t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(s.t, err)
	p := textPort{l, s.t, make(chan error, 1)}
	go func() { p.served <- s.ServeText(l) }()
	return p
}

type textPeer struct {
	*net.TCPConn
	t       *testing.T
	replies *bufio.Reader
}

func (p textPort) send(requests string) textPeer {
	p.t.Helper()
	conn, err := net.Dial("tcp", p.Addr().String())
	must(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close() })
	must(p.t, conn.SetDeadline(time.Now().Add(giveUp)))
	_, err = io.WriteString(conn, requests)
	must(p.t, err)
	return textPeer{conn.(*net.TCPConn), p.t, bufio.NewReader(conn)}
}

func (p textPeer) reply() string {
	p.t.Helper()
	line, err := p.replies.ReadString('\n')
	must(p.t, err)
	return strings.TrimSuffix(line, "\n")
}

// rest returns all that comes until the server hangs up.
func (p textPeer) rest() string {
	p.t.Helper()
	all, err := io.ReadAll(p.replies)
	must(p.t, err)
	return string(all)
}

func TestTextConnectionsDoNotHoldEachOtherUp(t *testing.T) {
	s := start(t, server.Config{Predictable: true})
	port := s.listenText()
	waiting := port.send("sync ()\nread dateline=\"123456.1\" (path=(\"a\") result=value)\n")
	equal(t, waiting.reply(), "ok 0")
	equal(t, port.send("write (path=(\"a\") value=\"b\" result=literal=done)\n").reply(), "ok done")
	equal(t, waiting.reply(), `ok dateline="00000012400034568000000000000002" "b"`)
	equal(t, s.read(`{"a":1}`), `{"a":"b"}`)
}

func TestAHalfClosedTextConnectionGetsAllItsReplies(t *testing.T) {
	peer := start(t, server.Config{}).listenText().send(strings.Repeat("write (result=literal=done)\n", 500) + "sync ()")
	must(t, peer.CloseWrite())
	equal(t, peer.rest(), strings.Repeat("ok done\n", 500)+"ok 500\n")
}

func TestDrainKeepsExactlyTheTextWritesThatItAnswered(t *testing.T) {
	for _, sync := range []bool{true, false} {
		config := server.Config{Data: t.TempDir()}
		s := start(t, config)
		port := s.listenText()
		peer := port.send(fmt.Sprintf("set (sync=%t)\n", sync))
		equal(t, peer.reply(), "ok")
		go func() {
			for err := error(nil); err == nil; {
				_, err = io.WriteString(peer, "write (name=\"n\" result=literal=done)\n")
			}
		}()
		equal(t, peer.reply(), "ok done")
		go s.stop()
		rest := peer.rest()
		must(t, peer.Close())
		answered := strings.Count(rest, "\n")
		equal(t, rest, strings.Repeat("ok done\n", answered))
		s.stop()
		must(t, <-port.served)
		equal(t, start(t, config).listenText().send("read (name=\"n\" result=count)\n").reply(), fmt.Sprint("ok ", 1+answered))
	}
}

func TestDrainEndsWaitsAndDropsHalfARequest(t *testing.T) {
	config := server.Config{Data: t.TempDir(), Predictable: true}
	s := start(t, config)
	port := s.listenText()
	waiting, halfway := port.send("sync ()\nread dateline=\"123456.9\" ()\n"), port.send("sync ()\nwrite ()")
	equal(t, waiting.reply()+halfway.reply(), "ok 0ok 0")
	go s.stop()
	equal(t, strings.HasPrefix(waiting.rest(), "error SHUTDOWN "), true)
	equal(t, halfway.rest(), "")
	must(t, errors.Join(waiting.Close(), halfway.Close()))
	s.stop()
	equal(t, start(t, config).clock(), 0)
}

func TestTheTextPortHangsUpOnHTTP(t *testing.T) {
	s := start(t, server.Config{})
	port := s.listenText()
	equal(t, port.send("POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nwrite ()\n").rest(), "")
	equal(t, port.send("sync ()\n").reply(), "ok 0")
}

func TestServeTextReportsAClosedListener(t *testing.T) {
	port := start(t, server.Config{}).listenText()
	must(t, port.Close())
	equal(t, errors.Is(<-port.served, net.ErrClosed), true)
}

package graffy_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
)

func TestBadInputIsAnsweredAndChangesNothing(t *testing.T) {
	s := open(t, server.Config{})
	p := s.dial("/")
	windows := ask("x")
	for range 20 {
		windows = first(1, windows)
	}
	for _, c := range [][3]string{
		{"read", `{}`, "400 bad_query: at /: expected a list of packed nodes"},
		{"read", `[["a",64,[["b"]]]]`, "400 bad_query: at /a: a packed node is"},
		{"read", `[["a",128]]`, "400 bad_query: at /: a packed node is"},
		{"read", `[["a",9,1]]`, "400 bad_query: at /: a packed key is a string"},
		{"read", `[["a",8,1,1]]`, "400 bad_query: at /: a packed node is"},
		{"read", `[["\u0000!",8,1]]`, "400 bad_query: at /: the key"},
		{"read", `[["a",13,"b",-1,1]]`, "400 bad_query: at /: a limit is"},
		{"read", `[["a",10,"5",1]]`, "400 bad_query: at /: a version is"},
		{"read", `[["a",16,["b"]]]`, "400 bad_query: at /: a query has no links"},
		{"read", text(windows), "413 too_large: the query has too many"},
		{"write", `[["ok",8,1],["a\u0000b",8,1]]`, `400 bad_write: invalid write at /: "\x000L3-NV" cannot be a key`},
		{"write", `[["ok",8,1],["\u00000L3-",8,1]]`, `400 bad_write: invalid write at /: "\x000L3-" cannot be a key`},
		{"write", `[["ok",8,1],["ok",8,2]]`, `400 bad_write: invalid write at /: the key "ok" appears twice`},
		{"write", `[["ok",8,1],["z",1,"y"]]`, `400 bad_write: invalid write at /: the range from "z" ends before`},
		{"write", `[["ok",64,[["a",0]]]]`, `400 bad_write: invalid write at /ok: the node "a" must have exactly one`},
		{"write", `[["ok",16,["\u0000zk"]]]`, `400 bad_write: invalid write at /: in the link "ok"`},
		{"write", `[["ok",64,[["\u0000",8,1]]]]`, `400 bad_write: invalid write at /ok: the key MIN`},
		{"write", `[["ok",8,"\ud800"]]`, `400 bad_write: bad JSON on line 1`},
		{"write", `[["$clients",8,1],["ok",8,1]]`, `400 bad_write: invalid write at /$clients`},
		{"write", `[["ok",8,1],["` + strings.Repeat("k", 5000) + `",8,1]]`, `413 too_large: a key at /`},
	} {
		mentions(t, s.post(c[0], c[1]), c[2])
		var reply []string
		check(t, json.Unmarshal([]byte(p.exchange(`["id",%q,%s,{}]`, c[0], c[1])), &reply))
		mentions(t, strings.Join(reply, " "), "id "+c[2][4:])
	}
	equal(t, p.read(first(0)), "{[]}")
	mentions(t, p.exchange(`["id","call",[],{}]`), `["id","bad_request: the operation is`)
	mentions(t, p.exchange(`["id","read",[],7]`), `["id","bad_request: the options are`)
	mentions(t, p.exchange(`["id","read"]`), `["id","bad_query: `)
	mentions(t, p.exchange(`["id","read",[`), `["id","bad_request: a message is`)
	equal(t, p.exchange(`["id","read",[]]`), `["id",null,[]]`)
	p.sendMessage(`nonsense`)
	p.isClosed(websocket.CloseInvalidFramePayloadData)
}

func TestHTTPFailuresArePlainText(t *testing.T) {
	s := open(t, server.Config{})
	mentions(t, s.post("erase", "[]"), "400 bad_request: the parameter op")
	mentions(t, s.call(http.MethodPost, "/graffy?op=read&opts=%7B", "[]"), "400 bad_request: the options")
	mentions(t, s.call(http.MethodGet, "/graffy?q=%5B%5D", ""), "400 bad_request: a GET")
	mentions(t, s.call(http.MethodPut, "/graffy", ""), "501 ")
	response := s.send(http.MethodPost, "/graffy?op=read", "<script>")
	defer response.Body.Close()
	equal(t, response.Header.Get("Content-Type"), "text/plain; charset=utf-8")

	mentions(t, s.events("", "{")(), "event: graffyerror\ndata: bad_query: ")
	next := s.events("", text(ask("50%25 +")))
	equal(t, next(), `data: [["50%25 +",3,"50%25 +",V]]`)
	s.post("write", text(link("50%25 +", "50%25 +")))
	mentions(t, next(), "event: graffyerror\ndata: link_cycle: ")
	equal(t, next(), "")
	mentions(t, s.post("read", text(ask("50%25 +"))), "400 link_cycle: ")
}

func TestPingsAreMessagesAndSilenceEndsAConnection(t *testing.T) {
	s := open(t, server.Config{Heartbeat: 100 * time.Millisecond})
	p, silent, next := s.dial(""), s.dial(""), s.events("", "[]")
	start := float64(time.Now().Add(-time.Second).UnixMilli())
	for range 5 {
		var ping []any
		check(t, json.Unmarshal([]byte(p.receive()), &ping))
		if ping[0] != ":ping" || ping[1].(float64) < start || ping[1].(float64) > float64(time.Now().UnixMilli()) {
			t.Fatalf("got %v, want a ping with the time", ping)
		}
		p.sendMessage(`[":pong"]`)
	}
	equal(t, p.read(ask("a")), "{a:null}")
	var err error
	for err == nil {
		_, _, err = silent.ReadMessage()
	}
	equal(t, websocket.IsCloseError(err, websocket.CloseAbnormalClosure), true)
	equal(t, next()+next(), "data: []: heartbeat")
}

func TestTheServersLimitsAndDrainingApply(t *testing.T) {
	s := open(t, server.Config{Limits: server.Limits{MessageBytes: 200, Connections: 2}})
	p, next := s.dial(""), s.events("", "[]")
	large := set("a", strings.Repeat("x", 200))
	mentions(t, p.refused("write", large), "too_large: ")
	mentions(t, s.post("write", text(large)), "413 too_large: ")
	_, status := s.upgrade("", nil)
	equal(t, status, http.StatusTooManyRequests)
	mentions(t, s.call(http.MethodGet, "/graffy?q=%5B%5D", "", "Accept", "text/event-stream"), "429 too_many: ")

	p.write(set("a", 1))
	closed := make(chan error)
	go func() { closed <- s.Close() }()
	p.isClosed(websocket.CloseGoingAway)
	equal(t, next()+next(), "data: []")
	check(t, <-closed)
}

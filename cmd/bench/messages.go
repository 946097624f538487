package main

import (
	"fmt"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the data of the members-only room.

const roomRules = `
rules:
  users: {read: auth != null}
  rooms: {read: auth != null}
  rooms/{room}:
    read: exists('rooms', room, 'members', auth.sub)
`

const (
	roomKey    = "lobby"
	roomWindow = 20
	// hiddenRoom is the result of lastMessages for a user who is not a member.
	hiddenRoom = `{"rooms":{"lobby":null}}`
)

var lastMessages = query.Under("rooms", query.Under(roomKey, query.Under("messages",
	query.Last(roomWindow).Of(query.Fields("text"), query.Under("author", query.Fields("name"))))))

// A chat is a room's members and messages. The room starts with a full window of earlier
// messages, and the payloads are posted after those. The members take turns as authors.
type chat struct {
	members  int
	payloads payloads
}

func member(i int) account { return account{id: rowKey(i)} }

func (c chat) text(message int) string {
	if message < roomWindow {
		return fmt.Sprintf("%0*d", payloadBytes, message)
	}
	return string(c.payloads[message-roomWindow])
}

func (c chat) messageRow(message int) (string, graph.Write) {
	return rowKey(message), graph.Merge(map[string]graph.Write{
		"text": graph.Set(graph.String(c.text(message))), "author": graph.Set(graph.Link("users", member(message%c.members).id)),
	})
}

// load writes the members and the earlier messages, and returns the backend's connection.
func (c chat) load(p *process) (*websocket.Conn, error) {
	conn, err := p.dialAs(backend)
	if err != nil {
		return nil, err
	}
	if err := fill(conn, c.members, authorRow, "users"); err != nil {
		return nil, err
	}
	memberRow := func(i int) (string, graph.Write) { return member(i).id, graph.Set(graph.Bool(true)) }
	if err := fill(conn, c.members, memberRow, "rooms", roomKey, "members"); err != nil {
		return nil, err
	}
	return conn, fill(conn, roomWindow, c.messageRow, "rooms", roomKey, "messages")
}

// post returns the request that adds a payload to the room.
func (c chat) post(payload int) wire.Request {
	k, message := c.messageRow(roomWindow + payload)
	return wire.Request{Op: wire.OpWrite, ID: uint64(1 + payload), Write: message.At("rooms", roomKey, "messages", k)}
}

// resultAfter returns the result of lastMessages once that many payloads have been posted.
func (c chat) resultAfter(posted int) string {
	var rows []string
	for i := posted; i < posted+roomWindow; i++ {
		rows = append(rows, fmt.Sprintf(`{"$key":%q,"author":{"name":"author %d"},"text":%q}`, rowKey(i), i%c.members, c.text(i)))
	}
	return fmt.Sprintf(`{"rooms":{%q:{"messages":[%s]}}}`, roomKey, strings.Join(rows, ","))
}

// watchRoom signs in on a new connection, watches lastMessages, and checks the first result.
func watchRoom(p *process, a account, want string) (*watcher, error) {
	conn, err := p.dialAs(a)
	if err != nil {
		return nil, err
	}
	w, err := startWatcher(conn, lastMessages)
	if err != nil {
		return nil, err
	}
	return w, w.check(want)
}

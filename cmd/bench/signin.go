package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

// tokenSecret guards nothing but made-up data, on loopback and for the time of a run.
const tokenSecret = "a-secret-for-benchmarks-and-nothing-else"

// readApplication returns the application that has these rules and accepts an [account]'s token.
func readApplication(dir, rules string) (server.Application, error) {
	file := filepath.Join(dir, "winnow.yaml")
	if err := os.WriteFile(file, fmt.Appendf(nil, "auth: {secret: %s}\n%s", tokenSecret, rules), 0o600); err != nil {
		return server.Application{}, err
	}
	defer os.Remove(file)
	return server.ReadApplication(file)
}

// An account is who a client signs in as.
type account struct {
	id    string
	admin bool
}

// backend is the account that loads the data.
var backend = account{id: "backend", admin: true}

func (a account) token() (string, error) {
	var claims access.Claims
	if a.admin {
		claims = access.Claims{"admin": true}
	}
	return access.JWT{Secret: []byte(tokenSecret)}.Mint(a.id, 24*time.Hour, claims)
}

func hello(token string) wire.Request {
	return wire.Request{Op: wire.OpHello, ID: watchID + 1, Auth: token}
}

// dialAs opens a signed-in connection that is closed with the process.
func (p *process) dialAs(a account) (*websocket.Conn, error) {
	token, err := a.token()
	if err != nil {
		return nil, err
	}
	conn, err := p.dial()
	if err != nil {
		return nil, err
	}
	_, _, err = exchange(conn, hello(token))
	return conn, err
}

// clientAs returns a signed-in Go client that is closed with the process.
func (p *process) clientAs(ctx context.Context, a account) (*client.Client, error) {
	c, err := client.Dial(ctx, p.Web, client.WithToken(func(context.Context) (string, error) { return a.token() }))
	if err != nil {
		return nil, err
	}
	p.closeOnStop(c)
	return c, nil
}

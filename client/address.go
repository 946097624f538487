package client

import (
	"fmt"
	"net/url"
	"strings"
)

// ParseAddress returns the http or https URL under which a server has its routes.
// It takes host:port, or an http, https, ws or wss URL that may end in /v1/sync.
func ParseAddress(address string) (*url.URL, error) {
	address = strings.TrimSpace(address)
	full := address
	if !strings.Contains(address, "://") {
		full = "http://" + address
	}
	u, err := url.Parse(full)
	if err != nil {
		return nil, fmt.Errorf("%q is not a server's address: %w", address, err)
	}
	switch u.Scheme {
	case "ws":
		u.Scheme = "http"
	case "wss":
		u.Scheme = "https"
	}
	if (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" {
		return nil, fmt.Errorf("%q is not a server's address: use host:port or an http, https, ws or wss URL", address)
	}
	path := strings.TrimSuffix(u.Path, "/")
	u.Path = strings.TrimSuffix(path, "/v1/sync") + "/"
	return u, nil
}

// syncURL returns the ws or wss URL of a server's WebSocket.
func syncURL(address string) (string, error) {
	u, err := ParseAddress(address)
	if err != nil {
		return "", err
	}
	u.Scheme = strings.Replace(u.Scheme, "http", "ws", 1)
	return u.JoinPath("v1/sync").String(), nil
}

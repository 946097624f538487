package config

import (
	"fmt"
	"net/url"
	"strings"
)

// CheckOrigin reports what is wrong with an entry of origins.
func CheckOrigin(origin string) error {
	u, err := url.Parse(origin)
	if origin != "*" && (err != nil || u.Scheme == "" || u.Host == "" || strings.Contains(origin, "*") || origin != u.Scheme+"://"+u.Host) {
		return fmt.Errorf("%q is not an origin such as https://app.example.com, which has no path, or * for any", origin)
	}
	return nil
}

// CheckHost reports what is wrong with an entry of hosts.
func CheckHost(host string) error {
	if u, err := url.Parse("//" + host); err != nil || host == "" || u.Host != host || strings.Contains(host, "*") {
		return fmt.Errorf("%q is not a host such as db.example.com, which has no scheme, path or *", host)
	}
	return nil
}

// CheckAnonymous reports what is wrong with an entry of anonymous.
func CheckAnonymous(name string) error {
	if name != "vertex" && name != "graffy" {
		return fmt.Errorf("%.40q is not an interface that can be opened to anonymous users; name vertex or graffy", name)
	}
	return nil
}

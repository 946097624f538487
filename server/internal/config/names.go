package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// CheckNames reports what is wrong with an application's origins, hosts and anonymous interfaces.
func CheckNames(origins, hosts, anonymous []string) error {
	var errs []error
	for _, origin := range origins {
		errs = append(errs, checkOrigin(origin))
	}
	for _, host := range hosts {
		errs = append(errs, checkHost(host))
	}
	for _, name := range anonymous {
		errs = append(errs, checkAnonymous(name))
	}
	return errors.Join(errs...)
}

func checkOrigin(origin string) error {
	u, err := url.Parse(origin)
	if origin != "*" && (err != nil || u.Scheme == "" || u.Host == "" || strings.Contains(origin, "*") || origin != u.Scheme+"://"+u.Host) {
		return fmt.Errorf("%q is not an origin such as https://app.example.com, which has no path, or * for any", origin)
	}
	return nil
}

func checkHost(host string) error {
	if u, err := url.Parse("//" + host); err != nil || host == "" || u.Host != host || strings.Contains(host, "*") {
		return fmt.Errorf("%q is not a host such as db.example.com, which has no scheme, path or *", host)
	}
	return nil
}

func checkAnonymous(name string) error {
	if name != "vertex" && name != "graffy" {
		return fmt.Errorf("%.40q is not an interface that can be opened to anonymous users; name vertex or graffy", name)
	}
	return nil
}

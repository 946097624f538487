package server_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestKeyValueAndDepthLimits(t *testing.T) {
	s := start(t, server.Config{})
	longKey := func(n int) string { return `{"` + strings.Repeat("k", n) + `":1}` }
	longValue := func(n int) string { return `{"v":"` + strings.Repeat("v", n) + `"}` }

	s.post("/v1/write", longKey(4<<10+1)).refused(t, 413, wire.TooLarge, "4096")
	s.post("/v1/write", longValue(1<<20+1)).refused(t, 413, wire.TooLarge, "1048576")
	s.post("/v1/write", nested(129, "1")).refused(t, 400, wire.BadWrite, "128")
	s.post("/v1/read", nested(129, "1")).refused(t, 400, wire.BadQuery, "128")
	equal(t, s.clock(), 0)

	for write, query := range map[string]string{longKey(4 << 10): longKey(4 << 10), longValue(1 << 20): `{"v":1}`, nested(128, "2"): nested(128, "1")} {
		s.write(write)
		equal(t, s.read(query), write)
	}
}

func TestLinkHopLimit(t *testing.T) {
	s := start(t, server.Config{})
	chain := `{"257":{"x":1}`
	for i := range 257 {
		chain += fmt.Sprintf(`,"%d":{"$link":["%d"]}`, i, i+1)
	}
	s.write(chain + "}")
	equal(t, s.read(`{"1":{"x":1}}`), `{"1":{"x":1}}`)
	s.post("/v1/read", `{"0":{"x":1}}`).refused(t, 422, wire.LinkCycle, "more than 256 links")
}

func TestBodyLimit(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{MessageBytes: 100}})
	padded := func(n int) string { return fmt.Sprintf("%-*s", n, `{"a":1}`) }
	s.post("/v1/write", padded(101)).refused(t, 413, wire.TooLarge, "more than 100 bytes")
	s.post("/v1/read", padded(101)).refused(t, 413, wire.TooLarge, "more than 100 bytes")
	equal(t, s.clock(), 0)
	s.write(padded(100))
	equal(t, s.read(padded(100)), `{"a":1}`)
}

package graffy

import (
	"encoding/hex"
	"flag"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph/key"
)

func init() { _ = flag.Set("rapid.seed", "1") }

func TestKeysHaveGraffysBytes(t *testing.T) {
	for _, c := range []struct {
		value      any
		hex, coded string
	}{
		{nil, "01", "\x00-F"},
		{true, "03", "\x00-k"},
		{0, "0480", "\x0007-"},
		{math.Copysign(0, -1), "0480", "\x0007-"},
		{1, "04bff0", "\x000Azk"},
		{-1, "04400ffffe", "\x0003-Ezzs"},
		{-0.1, "044046666666666666", "\x000305OaOaOaOa"},
		{4351, "04c0b0ff00000000007f", ""},
		{"", "05", ""},
		{"\ufeffé", "05efbbbfc3a9", "\ufeffé"},
		{[]any{}, "06", ""},
		{[]any{1, "a"}, "0604bff00000000000000561", "\x000VHzw---------KW"},
		{[]any{[]any{"a"}, nil}, "06060561000001", ""},
		{map[string]any{"tag": "x"}, "0705746167000578", "\x000kKoNLR-0MV"},
		{map[string]any{"\uff5e": false, "😀": true}, "0705f09f9880000305efbd9e0002", ""},
	} {
		stored, err := Key(c.value)
		if err != nil {
			t.Fatal(err)
		}
		k, err := wireKeyOf(stored)
		if got := hex.EncodeToString([]byte(k)); err != nil || got != c.hex || c.coded != "" && k.String() != c.coded {
			t.Errorf("%v is %s and %q (%v), want %s and %q", c.value, got, k.String(), err, c.hex, c.coded)
		}
		if s, isString := c.value.(string); isString && stored != s {
			t.Errorf("%q is stored as %q", s, stored)
		}
	}
	for _, value := range []any{"a\x00", []string{"a\x00b"}, "\x01\x01", highPrefix, make(chan int)} {
		if stored, err := Key(value); err == nil {
			t.Errorf("%q became the key %q", value, stored)
		}
	}
}

func TestBoundsSelectTheSameKeysInTheTree(t *testing.T) {
	pieces := []string{"\x00", "\x01", "\x02", "a", "\x7f", "\x80", "\xc3", "é", "\xed\x9f\xbf", "\xed\xa0", "\ue000", "\ufffd", "\xf4", "\U0010FFFF", "\xff"}
	bytes := rapid.Custom(func(t *rapid.T) wireKey {
		tag := rapid.SampledFrom([]string{"", "\x04", "\x05", "\x05", "\x05", "\x06"}).Draw(t, "tag")
		return wireKey(tag + strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 3).Draw(t, "pieces"), ""))
	})
	rapid.Check(t, func(t *rapid.T) {
		a, b := bytes.Draw(t, "a"), bytes.Draw(t, "b")
		if again, err := parseKey(a.String()); err != nil || again != a {
			t.Fatalf("%x came back as %x, %v", a, again, err)
		}
		s := span{min(a, b), max(a, b)}
		ordered, early := s.treeRanges()
		for _, bound := range []string{ordered.from, ordered.to} {
			if bound != key.Max && key.Check(bound) != nil {
				t.Fatalf("%q is no bound of the tree", bound)
			}
		}
		for _, k := range append(rapid.SliceOfN(bytes, 50, 50).Draw(t, "keys"), a, b, a.before(), b.after()) {
			stored, ok := k.treeKey()
			if !ok {
				continue
			}
			if again, err := wireKeyOf(stored); err != nil || again != k {
				t.Fatalf("%x came back as %x, %v", k, again, err)
			}
			if got := ordered.from <= stored && stored < ordered.to || early.from <= stored && stored < early.to; got != s.has(k) {
				t.Fatalf("%x is selected by %x..%x: %v", string(k), string(s.from), string(s.to), got)
			}
		}
	})
}

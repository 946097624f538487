package key_test

import (
	"cmp"
	"errors"
	"flag"
	"math"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph/key"
	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

var anyKey = rapid.StringOfN(rapid.SampledFrom([]rune("\x01\x02\x03aSs\ufeff\uff5e\U0001f600\U0010ffff")), 0, 4, -1)

// The vectors are in ascending order, and are what users' data holds.
func TestEncodingsAreFrozen(t *testing.T) {
	vectors := []struct {
		got, want string
		value     any
	}{
		{key.String(""), "", ""},
		{key.Null, "\x010", nil},
		{key.False, "\x011", false},
		{key.True, "\x012", true},
		{key.Float(math.Inf(-1)), "\x01n000fffffffffffff", math.Inf(-1)},
		{key.Int(math.MinInt64), "\x01n3c1fffffffffffff", int64(math.MinInt64)},
		{key.Int(-2097153), "\x01n3ebfffff7fffffff", int64(-2097153)},
		{key.Int(-2097152), "\x01n3ebfffffffffffff", int64(-2097152)},
		{key.Float(math.Copysign(0, -1)), "\x01n8000000000000000", int64(0)},
		{key.Float(0.5), "\x01nbfe0000000000000", 0.5},
		{key.Int(1), "\x01nbff0000000000000", int64(1)},
		{key.Int(1 << 53), "\x01nc340000000000000", int64(1 << 53)},
		{key.Int(1<<53 + 1), "\x01nc340000000000000001", int64(1<<53 + 1)},
		{key.Int(math.MaxInt64), "\x01nc3dfffffffffffff3ff", int64(math.MaxInt64)},
		{key.Float(1 << 63), "\x01nc3e0000000000000", float64(1 << 63)},
		{key.Time(time.Unix(-1, 0)), "\x01p7fffffffffffffff00000000", time.Unix(-1, 0).UTC()},
		{key.Time(time.Unix(16, 255)), "\x01p8000000000000010000000ff", time.Unix(16, 255).UTC()},
		{key.String("\x01n"), "\x01s\x01n", "\x01n"},
		{key.String("a"), "a", "a"},
		{key.String("\ufeffa"), "\ufeffa", "\ufeffa"},
		{key.String("\uff5e"), "\uff5e", "\uff5e"},
		{key.String("\U0001f600"), "\U0001f600", "\U0001f600"},
		{key.String("\U0010ffff"), "\U0010ffffS\U0010ffff", "\U0010ffff"},
		{key.Tuple(), "\U0010ffffa", []any{}},
		{key.Tuple(key.True, "a"), "\U0010ffffa\x02\x022\x01a\x01", []any{true, "a"}},
	}
	for i, v := range vectors {
		if v.got != v.want {
			t.Errorf("key of %v is %q, want %q", v.value, v.got, v.want)
		}
		if back, err := key.Decode(v.got); err != nil || !reflect.DeepEqual(back, v.value) {
			t.Errorf("Decode(%q) = %#v, %v; want %#v", v.got, back, err, v.value)
		}
		if i > 0 && vectors[i-1].got >= v.got {
			t.Errorf("%v does not sort before %v", vectors[i-1].value, v.value)
		}
	}
}

func TestNumbersKeepTheirOrder(t *testing.T) {
	number := func(t *rapid.T) (string, *big.Float) {
		if rapid.Bool().Draw(t, "float") {
			f := rapid.Float64().Draw(t, "f")
			return key.Float(f), big.NewFloat(f)
		}
		n := rapid.SampledFrom([]int64{0, 1 << 53, -1 << 53, math.MaxInt64, 4351}).Draw(t, "near") + rapid.Int64().Draw(t, "n")
		if back, err := key.Decode(key.Int(n)); back != n {
			t.Fatalf("%d came back as %v, %v", n, back, err)
		}
		return key.Int(n), new(big.Float).SetInt64(n)
	}
	rapid.Check(t, func(t *rapid.T) {
		ka, a := number(t)
		kb, b := number(t)
		if cmp.Compare(ka, kb) != a.Cmp(b) {
			t.Fatalf("%v and %v have keys %q and %q", a, b, ka, kb)
		}
	})
}

func TestTuplesSortByElement(t *testing.T) {
	tuple := func(t *rapid.T) (string, []string) {
		texts := rapid.SliceOfN(anyKey, 0, 3).Draw(t, "texts")
		keys, values := make([]string, len(texts)), make([]any, len(texts))
		for i, s := range texts {
			keys[i] = key.String(s)
			values[i] = s
		}
		k := key.Tuple(keys...)
		if back, err := key.Decode(key.Tuple(k)); key.Check(k) != nil || !reflect.DeepEqual(back, []any{values}) {
			t.Fatalf("%q came back as %q, %v", texts, back, err)
		}
		return k, texts
	}
	rapid.Check(t, func(t *rapid.T) {
		ka, a := tuple(t)
		kb, b := tuple(t)
		if cmp.Compare(ka, kb) != slices.Compare(a, b) {
			t.Fatalf("%q and %q have keys %q and %q", a, b, ka, kb)
		}
	})
}

func TestNoKeyLiesBetweenNeighbours(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := anyKey.Draw(t, "k")
		other, next := k+anyKey.Draw(t, "suffix"), key.After(k)
		if k < other && other < next || next >= key.Max || key.Check(next) != nil {
			t.Fatalf("%q, %q, %q", k, other, next)
		}
		if key.Adjacent(k, other) != (other == next) || key.Ceil(k+"\x00x") != next || key.Through(k+"\x00") != next {
			t.Fatalf("the bounds around %q disagree", k)
		}
	})
}

func TestBadKeysAreRefused(t *testing.T) {
	for k, cause := range map[string]string{"a\x00": "NUL", "a\x00b": "NUL", "\xff": "UTF-8", "\xed\xa0\x80": "UTF-8"} {
		if err := (key.Path{"ok", k}).Check(); !errors.Is(err, key.ErrInvalid) || !strings.Contains(err.Error(), cause) {
			t.Errorf("Check(%q) = %v", k, err)
		}
	}
	for _, k := range []string{"\x01", "\x01n12", "\x01nBFF0000000000000", key.Int(1) + "001", "\x01pzz", "\x01sa", "\U0010ffffab"} {
		if v, err := key.Decode(k); !errors.Is(err, key.ErrInvalid) {
			t.Errorf("Decode(%q) = %v, %v", k, v, err)
		}
	}
}

func TestNewIDsAscend(t *testing.T) {
	last := ""
	for range 2000 {
		id := key.NewID()
		if id <= last || len(id) != 26 {
			t.Fatalf("%q follows %q", id, last)
		}
		last = id
	}
}

func TestPathString(t *testing.T) {
	if got := (key.Path{"posts", "a/b", "", "1"}).String(); got != `/posts/"a/b"/""/1` {
		t.Error(got)
	}
}

package collate_test

import (
	"bytes"
	"cmp"
	"flag"
	"math/big"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "1000")
}

func compare(c collate.Comparator, a, b string) int {
	return bytes.Compare(c.AppendKey(nil, a), c.AppendKey(nil, b))
}

func TestOrders(t *testing.T) {
	// Each string ascends from one | to the next, and = joins equals.
	for c, ascending := range map[collate.Comparator]string{
		collate.Default:  "= |-30|-4.5|0=-0=00.0|.25=0.250|3=03=+3=3.= 3|3 2|3,500|3.1.4|3.1|3.14|20|--3|3e2|[x]|v 2=V 02|v 10|v-2|v.w=v . w|v w|v02|v10|v2|zoo=ZOO|Ü|ü",
		collate.Case:     "|\x00|\x01|\x02|\x03| z|-1|-2|10|9|_|a=A|a b|ab=aB|z|ü",
		collate.Octet:    "|\x80|\x81|\x82|\x83|ü|\xff|\x00|10|9|A|Z|_|a|aa",
		collate.Number:   "-inf=-INF|-1e200|-30|-3.5|-3|-1e-200|0=-0=0e9=.0|1e-200|.03=3e-2|3=03=+3.=30e-1|3.5|20|1e99|1e200|inf=+inf|| 3|.|1e|3 |x=X",
		collate.Datetime: "|+5|-0700-02|-0700-01|-0700|-0090|0090|1914|1914-07|1914-07-28t11=1914-07-28T11|1918",
	} {
		ranks := strings.Split(ascending, "|")
		for i, rankA := range ranks {
			for j, rankB := range ranks {
				for a := range strings.SplitSeq(rankA, "=") {
					for b := range strings.SplitSeq(rankB, "=") {
						if got := compare(c, a, b); got != cmp.Compare(i, j) || c.Equal(a, b) != (i == j) {
							t.Errorf("comparator %d: %q against %q is %d", c, a, b, got)
						}
					}
				}
			}
		}
	}
}

func TestNumbersCompareByExactValue(t *testing.T) {
	number := rapid.StringMatching(`[+-]?([019]{1,25}\.?[019]{0,3}|\.[019]{1,3})(e[+-]?(9[789]|10[012]|[012]))?`)
	rapid.Check(t, func(t *rapid.T) {
		a, b := number.Draw(t, "a"), number.Draw(t, "b")
		x, _ := new(big.Rat).SetString(a)
		y, _ := new(big.Rat).SetString(b)
		if got := compare(collate.Number, a, b); got != x.Cmp(y) {
			t.Fatalf("Number gives %d", got)
		}
		if got := compare(collate.Default, a, b); !strings.Contains(a+b, "e") && got != x.Cmp(y) {
			t.Fatalf("Default gives %d", got)
		}
	})
}

func TestSameValueIsNarrowerThanTheOrder(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"Tea; 02", " tea;\t 2.0 "}: true, {"tea;2", "tea; 2"}: false, {"4", "04."}: true, {"4", "4 "}: false, {"0", " 0"}: true, {"", " "}: true,
	} {
		if collate.SameValue(pair[0], pair[1]) != want || !collate.Default.Equal(pair[0], pair[1]) {
			t.Errorf("%q: want them equal in the order, and SameValue %v", pair, want)
		}
	}
}

func TestKeysHoldNoZero(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.SampledFrom([]string{"", "-"}).Draw(t, "sign") + string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"))
		for c := range collate.Datetime + 1 {
			if key := c.AppendKey(nil, s); bytes.IndexByte(key, 0) >= 0 {
				t.Fatalf("comparator %d gives %q", c, key)
			}
		}
	})
}

// Data folders hold these bytes, so changing one needs a new format version.
func TestKeysAreFrozen(t *testing.T) {
	for _, c := range []struct {
		comparator collate.Comparator
		text, key  string
	}{
		{collate.Default, "Tea, 0 -2.50 030", "\x06tea\x01\x06,\x01\x04\x03\x7f74\xfe\x05\x823\x01"},
		{collate.Case, "A\x00\x02ü", "a\x02\x01\x02\x03ü"},
		{collate.Octet, "A\x80", "\xc1\x02\x01"},
		{collate.Number, "0.05", "\x05\x7f5\x01"},
		{collate.Number, "1e200", "\x05\xe440000000000002011\x01"},
		{collate.Number, "-inf", "\x03\x1c19999999999999998\xfe"},
		{collate.Number, "No", "\x06no"},
		{collate.Datetime, "-1T", "-\x01\xce\x01\x8b\xfe"},
	} {
		if got := string(c.comparator.AppendKey(nil, c.text)); got != c.key {
			t.Errorf("comparator %d gives %q for %q, want %q", c.comparator, got, c.text, c.key)
		}
	}
}

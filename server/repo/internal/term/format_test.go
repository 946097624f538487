package term_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// Data folders hold these bytes, so changing one needs a new format version.
func TestTermsAreFrozen(t *testing.T) {
	long := strings.Repeat("k", 100)
	for i, c := range []struct {
		got, want term.Term
		exact     bool
	}{
		{term.Link.ID(300), "\x01\x80\x80\x80\x82\xac", true},
		{(term.Link + 3).ID(1 << 34), "\x04\xc0\x80\x80\x80\x80", true},
		{term.Lineage.ID(1), "\x05\x80\x80\x80\x80\x81", true},
		{term.Name.Text("Key 7"), "\x06\x06key\x01\x05\x817\x01", true},
		{term.Name.Null(), "\x06\xff", true},
		{term.Value.Text(""), "\x07", true},
		{term.Value.Text(long), term.Term("\x07\x06" + long[:63]), false},
		{term.Folded.Text("Key 7"), "\x08key 7", true},
		{term.Folded.Text(long), term.Term("\x08" + long[:64]), false},
		{term.Folded.Text("-0044"), "\x08-", false},
		{term.Number.Text("7e1"), "\x09\x05\x827\x01", true},
		{term.Word.Text("007B"), "\x0a7b", true},
		{term.Word.Text("000"), "\x0a0", true},
		{term.UnindexedWords, "\x0a", true},
		{term.Term(term.AppendTime(nil, 1<<16|0x1ff)), "\x0b\x80\x80\x80\x80\x82\x81", false},
		{term.Tombstone, "\x0c", true},
	} {
		if c.got != c.want || c.got.Exact() != c.exact {
			t.Errorf("term %d is %q, exact %v; want %q, %v", i, c.got, c.got.Exact(), c.want, c.exact)
		}
	}
	if got := term.Word.Text(long); got != term.Term("\x0a"+long[:32]) {
		t.Errorf("a long word is %q", got)
	}
}

func TestPrefixSpanCarriesPastTheGreatestByte(t *testing.T) {
	if got, want := term.Word.Text("a\xff").PrefixSpan(), (term.Span{From: "\x0aa\xff", To: "\x0ab"}); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

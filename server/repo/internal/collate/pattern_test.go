package collate_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		comparator              collate.Comparator
		pattern, match, nomatch string // the values are separated by |
	}{
		{collate.Default, "sea", "SEA|the sea!|sea_salt", "seal|undersea|se a|"},
		{collate.Default, "sea salt", "sea-salt|Sea,  salt.", "seasalt|salt sea|sea of salt"},
		{collate.Default, "sea/salt", "seasalt|sea salt|sea+salt", "sea of salt|seas alt"},
		{collate.Default, "sea * salt", "sea of salt|sea 2 salt", "sea salt|sea of no salt"},
		{collate.Default, "sea*", "sea|a seal", "undersea"},
		{collate.Default, "*sea", "sea|undersea", "seal"},
		{collate.Default, "s*a*t", "sat|seasalt", "sea at|salty"},
		{collate.Default, "^sea", "sea salt|...sea", "the sea"},
		{collate.Default, "sea$", "the sea|sea?!", "sea salt|seal"},
		{collate.Default, `c\+\+`, "c++|use C++ here", "c|c+ +|c++x"},
		{collate.Default, `\#Top`, "#top|a #top", "top|a#top"},
		{collate.Default, `\Top`, "Top|TOP", "top"},
		{collate.Default, "?", "|x| ", ""},
		{collate.Default, "4", "004|4.00|+4|x-4|3.4.5|2-4", "-4|4.5|x4|4x|44|.4"},
		{collate.Default, "04", "4", "40"},
		{collate.Default, "+4", "4|+4", "-4"},
		{collate.Default, "-4", "-4|-04.0|x -4", "4"},
		{collate.Default, "0", "-0|0.0", "0.1"},
		{collate.Default, "0.25", ".25|0.250", "25"},
		{collate.Default, "2.50", "2.50", "2.5"},
		{collate.Default, "2.0", "2|2.0", "2.1"},
		{collate.Default, "4*", "4|47|4.7|04", "-4|34"},
		{collate.Default, "4*7", "47|4007", "4.7|48"},
		{collate.Default, "no 4 left", "No: 04 left", "no 4.5 left"},
		{collate.Octet, "Sea 4", "a Sea, 4", "sea 4|Sea 04"},
		{collate.Datetime, "1914-0", "1914-07-28", "1914|-1914-07|1914-11"},
		{collate.Datetime, "*-07", "1914-07-28|-0099-07", "1914-08-07|-07"},
	} {
		p := c.comparator.Pattern(c.pattern)
		for value := range strings.SplitSeq(c.match, "|") {
			if !p.Matches(value) {
				t.Errorf("%q in %q: want a match", c.pattern, value)
			}
		}
		for value := range strings.SplitSeq(c.nomatch, "|") {
			if c.nomatch != "" && p.Matches(value) {
				t.Errorf("%q in %q: want no match", c.pattern, value)
			}
		}
	}
}

// With plain backtracking this would not end.
func TestStarsDoNotBacktrackExponentially(t *testing.T) {
	p, value := collate.Default.Pattern(strings.Repeat("a*", 40)+"b"), strings.Repeat("a", 300)
	if p.Matches(value) || !p.Matches(value+"b") {
		t.Error("the pattern must match only with the b")
	}
}

// The planner asks the index for the required words, so a wrong one would lose matches.
func TestRequiredWordsNeverExcludeAMatch(t *testing.T) {
	pieces := []string{"a", "B", "0", "00", "1", "5", " ", " ", ".", "-", "+", "é", strings.Repeat("x", 33)}
	piecesOf := func(pieces []string, most int) *rapid.Generator[[]string] {
		return rapid.SliceOfN(rapid.SampledFrom(pieces), 0, most)
	}
	tested := 0
	literally := strings.NewReplacer(`\`, "", "*", "")
	rapid.Check(t, func(t *rapid.T) {
		written := piecesOf(append([]string{"*", "$", "^", `\-`, `\a`, `\ `, `\1`, `\.`}, pieces...), 6).Draw(t, "pattern")
		p := rapid.SampledFrom([]collate.Comparator{collate.Default, collate.Default, collate.Octet}).Draw(t, "comparator").Pattern(strings.Join(written, ""))
		// Unrelated values hardly ever match, so these are the pattern with a piece changed.
		for i := range len(written) + 1 {
			for _, piece := range append([]string{""}, pieces...) {
				for _, rest := range [][]string{written[i:], written[min(i+1, len(written)):]} {
					value := literally.Replace(strings.Join(slices.Concat(written[:i], []string{piece}, rest), ""))
					if !p.Matches(value) {
						continue
					}
					for _, required := range p.RequiredWords() {
						tested++
						if !containsWord(value, required) {
							t.Fatalf("%q matches, but lacks %+v", value, required)
						}
					}
				}
			}
		}
	})
	if tested == 0 {
		t.Error("no match had a required word")
	}
}

func containsWord(value string, required collate.RequiredWord) bool {
	span := term.Word.Text(required.Word).PrefixSpan()
	if required.Whole {
		span = span.From.Only()
	}
	return slices.ContainsFunc(slices.Collect(collate.Words(value)), func(word string) bool {
		t := term.Word.Text(word)
		return span.From <= t && t < span.To
	})
}

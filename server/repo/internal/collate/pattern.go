package collate

import "strings"

// Pattern is the operand of ~=. docs/templates.md gives its rules.
type Pattern struct {
	comparator Comparator
	text       string
	anchored   bool
	// digits is a copy of text with a digit for each star and letters for each escape.
	// Searching it finds the pattern's numbers, including those with stars.
	digits string
}

// Pattern prepares text for matching. Case and Number have no patterns.
func (c Comparator) Pattern(text string) *Pattern {
	p := &Pattern{comparator: c, text: text}
	if c == Datetime {
		return p
	}
	p.text, p.anchored = strings.CutPrefix(text, "^")
	digits := []byte(p.text)
	for i := 0; i < len(digits); i++ {
		if p.escapes(i) {
			digits[i] = 'x'
			digits[i+1] = 'x'
			i++
		} else if digits[i] == '*' {
			digits[i] = '0'
		}
	}
	p.digits = string(digits)
	return p
}

// escapes reports whether the pattern has an escape sequence at i.
func (p *Pattern) escapes(i int) bool { return byteAt(p.text, i) == '\\' && i+1 < len(p.text) }

// numberEnd returns the end of the pattern's number at i, or i if there is none.
func (p *Pattern) numberEnd(i int) int {
	if p.comparator == Octet || isWord(p.digits[i]) && isWord(byteAt(p.digits, i-1)) {
		return i
	}
	return numberEnd(p.digits, i)
}

// Matches reports whether the pattern is found in value.
func (p *Pattern) Matches(value string) bool {
	m := matcher{Pattern: p, value: value}
	switch {
	case p.comparator == Datetime:
		return matchesDate(p.text, value)
	case p.anchored:
		return m.matchFrom(0, 0, false)
	case skip(p.text, 0, func(c byte) bool { return !isWord(c) && c != '\\' }) == len(p.text):
		return true // The pattern has no word and no escape.
	case p.numberEnd(0) > 0:
		for i := 0; i < len(value); i, _ = fragmentEnd(value, i) {
			if m.matchFrom(0, i, false) {
				return true
			}
		}
		return false
	}
	inWord := false
	for i := range len(value) {
		startable := isWord(value[i]) || p.escapes(0) && value[i] == p.text[1]
		if startable && !inWord && m.matchFrom(0, i, false) {
			return true
		}
		inWord = startable
	}
	return false
}

func matchesDate(pattern, value string) bool {
	v := 0
	for i := range len(pattern) {
		switch {
		case pattern[i] != '*':
			v++
			if v > len(value) || value[v-1] != pattern[i] {
				return false
			}
		case i+1 < len(pattern) && pattern[i+1] != '*':
			if v == 0 && byteAt(value, 0) == '-' {
				v++
			}
			v = skip(value, v, func(c byte) bool { return c != pattern[i+1] })
		}
	}
	return true
}

// A RequiredWord is a word that occurs in every value that matches a pattern, ignoring
// case and leading zeros.
type RequiredWord struct {
	Word string
	// Whole is false if the value's word may go on after Word.
	Whole bool
}

// RequiredWords returns the words that an index can be asked for to find the pattern's matches.
func (p *Pattern) RequiredWords() (required []RequiredWord) {
	if p.comparator == Datetime {
		return nil
	}
	for i := 0; i < len(p.text); i = skip(p.digits, i, func(c byte) bool { return !isSpace(c) }) {
		start := skip(p.digits, i, func(c byte) bool { return !isWord(c) })
		i = skip(p.text, start, isWord)
		// A matching number may spell its leading zeros and its fraction differently, so
		// neither is required.
		word := strings.TrimLeft(p.text[start:i], "0")
		if word != "" && (byteAt(p.text, start-1) != '.' || !isDigit(p.text[start])) {
			required = append(required, RequiredWord{word, isSpace(byteAt(p.text, i)) || p.text[i:] == "$"})
		}
	}
	return required
}

// Prefix returns what every value that matches a Datetime pattern starts with.
func (p *Pattern) Prefix() string {
	if p.comparator != Datetime {
		return ""
	}
	start, _, _ := strings.Cut(p.text, "*")
	return start
}

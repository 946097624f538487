package collate

import "strings"

// A matcher matches a pattern against one value.
//
// It walks the pattern and the value together, skipping the value's punctuation and
// whitespace between words. Numbers are compared whole, by numbersMatch. The only choice
// is how much of a word a star takes, and afterStar backtracks over that choice.
type matcher struct {
	*Pattern
	value string
	// failed is keyed by the position in the pattern after a star. It has a bit for each
	// position in the value from which the rest of the pattern did not match. Trying each
	// pair only once keeps the work from growing exponentially.
	failed map[int][]byte
}

func isNotWord(c byte) bool { return !isWord(c) }

// matchFrom matches the pattern from position i against the value from position v.
// inWord says that the match is in the middle of one of the value's words.
func (m *matcher) matchFrom(i, v int, inWord bool) bool {
	for ; i < len(m.text); i++ {
		if patternEnd := m.numberEnd(i); patternEnd > i {
			start := v
			if !inWord {
				start = skip(m.value, v, func(c byte) bool { return !isWord(c) && !isSign(c) && c != '.' })
			}
			if end := numberEnd(m.value, start); end > start {
				if !numbersMatch(m.text[i:patternEnd], m.value[start:end]) {
					return false
				}
				i = patternEnd - 1
				v = end
				inWord = false
				continue
			}
		}
		switch c := m.text[i]; {
		case isSpace(c):
			if inWord && isWord(byteAt(m.value, v)) {
				return false
			}
			inWord = false
		case c == '$' && i == len(m.text)-1:
			return skip(m.value, v, isNotWord) == len(m.value)
		case isWord(c) || m.escapes(i):
			exact := m.comparator == Octet || c == '\\'
			if c == '\\' {
				i++
				c = m.text[i]
			}
			if !inWord {
				v = skip(m.value, v, func(b byte) bool { return !isWord(b) && b != c })
			}
			if v == len(m.value) || m.value[v] != c && (exact || lower(m.value[v]) != lower(c)) {
				return false
			}
			v++
			inWord = true
		case c == '*':
			if !inWord {
				v = skip(m.value, v, isNotWord)
				if v == len(m.value) {
					return false
				}
			}
			if isWord(byteAt(m.text, i+1)) || m.escapes(i+1) {
				return m.afterStar(i+1, v)
			}
			v = skip(m.value, v, isWord)
			inWord = false
		default:
			inWord = inWord && isWord(byteAt(m.value, v))
		}
	}
	return !inWord || !isWord(byteAt(m.value, v))
}

// afterStar tries to match the pattern from i at each position in the rest of the value's word.
func (m *matcher) afterStar(i, v int) bool {
	failed := m.failed[i]
	for ; ; v++ {
		if next := byteAt(m.value, v); m.escapes(i) || lower(next) == lower(m.text[i]) {
			if failed != nil && failed[v/8]&(1<<(v%8)) != 0 {
				return false
			}
			if m.matchFrom(i, v, true) {
				return true
			}
			if m.failed == nil {
				m.failed = map[int][]byte{}
			}
			if failed == nil {
				failed = make([]byte, len(m.value)/8+1)
				m.failed[i] = failed
			}
			failed[v/8] |= 1 << (v % 8)
		}
		if !isWord(byteAt(m.value, v)) {
			return false
		}
	}
}

// numbersMatch compares a number in a pattern, which may hold stars, with a number in a
// value. It tries the value's number both as it is written and in its normal form.
func numbersMatch(pattern, written string) bool {
	n, _ := parseNumber(written)
	normal := n.normal()
	sign := ""
	switch pattern[0] {
	case '+':
		pattern = pattern[1:]
		if normal[0] == '-' {
			return false
		}
	case '-':
		sign = "-"
		pattern = pattern[1:]
	}
	for pattern[0] == '0' && isDigit(byteAt(pattern, 1)) {
		pattern = pattern[1:]
	}
	pattern = sign + pattern
	if globMatches(pattern, written) || globMatches(pattern, normal) {
		return true
	}
	whole, fraction, dotted := strings.Cut(pattern, ".")
	return dotted && strings.Trim(fraction, "0*") == "" && !strings.Contains(normal, ".") && globMatches(whole, normal)
}

// globMatches matches a pattern with stars against all of a number. Only a star at the end
// of the pattern can match the decimal point.
func globMatches(pattern, number string) bool {
	// After a mismatch, the last star takes one more byte: the pattern goes back to star,
	// and the number to the byte after resume.
	star, resume := -1, 0
	i, n := 0, 0
	for {
		switch {
		case pattern[i:] == "*" || i == len(pattern) && n == len(number):
			return true
		case byteAt(pattern, i) == '*':
			i++
			star, resume = i, n
		case i < len(pattern) && n < len(number) && pattern[i] == number[n]:
			i, n = i+1, n+1
		case star >= 0 && resume < len(number) && number[resume] != '.':
			resume++
			i, n = star, resume
		default:
			return false
		}
	}
}

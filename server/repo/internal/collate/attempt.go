package collate

import "strings"

// An matcher matches a pattern against one value.
type matcher struct {
	*Pattern
	value string
	// failed holds, for the place after each star, a bit for each place in the value
	// where the rest has failed. Trying each once keeps the work from growing
	// exponentially.
	failed map[int][]byte
}

func isNotWord(c byte) bool { return !isWord(c) }

// matchFrom matches the pattern from i on against the value from v on. Inside says
// that a word of the value has been begun.
func (a *matcher) matchFrom(i, v int, inWord bool) bool {
	for ; i < len(a.text); i++ {
		if patternEnd := a.numberEnd(i); patternEnd > i {
			start := v
			if !inWord {
				start = skip(a.value, v, func(c byte) bool { return !isWord(c) && !isSign(c) && c != '.' })
			}
			if end := numberEnd(a.value, start); end > start {
				if !numbersMatch(a.text[i:patternEnd], a.value[start:end]) {
					return false
				}
				i, v, inWord = patternEnd-1, end, false
				continue
			}
		}
		switch c := a.text[i]; {
		case isSpace(c):
			if inWord && isWord(byteAt(a.value, v)) {
				return false
			}
			inWord = false
		case c == '$' && i == len(a.text)-1:
			return skip(a.value, v, isNotWord) == len(a.value)
		case isWord(c) || a.escapes(i):
			exact := a.comparator == Octet || c == '\\'
			if c == '\\' {
				i++
				c = a.text[i]
			}
			if !inWord {
				v = skip(a.value, v, func(b byte) bool { return !isWord(b) && b != c })
			}
			if v == len(a.value) || a.value[v] != c && (exact || lower(a.value[v]) != lower(c)) {
				return false
			}
			v, inWord = v+1, true
		case c == '*':
			if !inWord {
				v = skip(a.value, v, isNotWord)
				if v == len(a.value) {
					return false
				}
			}
			if isWord(byteAt(a.text, i+1)) || a.escapes(i+1) {
				return a.afterStar(i+1, v)
			}
			v, inWord = skip(a.value, v, isWord), false
		default:
			inWord = inWord && isWord(byteAt(a.value, v))
		}
	}
	return !inWord || !isWord(byteAt(a.value, v))
}

// afterStar matches the pattern from i on at each place in the rest of a word.
func (a *matcher) afterStar(i, v int) bool {
	failed := a.failed[i]
	for ; ; v++ {
		if next := byteAt(a.value, v); a.escapes(i) || lower(next) == lower(a.text[i]) {
			if failed != nil && failed[v/8]&(1<<(v%8)) != 0 {
				return false
			}
			if a.matchFrom(i, v, true) {
				return true
			}
			if a.failed == nil {
				a.failed = map[int][]byte{}
			}
			if failed == nil {
				failed = make([]byte, len(a.value)/8+1)
				a.failed[i] = failed
			}
			failed[v/8] |= 1 << (v % 8)
		}
		if !isWord(byteAt(a.value, v)) {
			return false
		}
	}
}

// numbersMatch compares a number of a pattern, which may hold stars, with one
// of a value, both as that is written and in its normal form.
func numbersMatch(pattern, written string) bool {
	n, _ := parseNumber(written)
	normal, sign := n.normal(), ""
	switch pattern[0] {
	case '+':
		pattern = pattern[1:]
		if normal[0] == '-' {
			return false
		}
	case '-':
		sign, pattern = "-", pattern[1:]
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

// globMatches matches a whole number. Only a final star passes the dot.
func globMatches(pattern, number string) bool {
	star, resume := -1, 0
	for i, n := 0, 0; ; {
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

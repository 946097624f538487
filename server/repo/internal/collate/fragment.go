package collate

import "iter"

func isDigit(c byte) bool { return c-'0' < 10 }
func isSign(c byte) bool  { return c == '+' || c == '-' }
func isSpace(c byte) bool { return c == ' ' || c-'\t' <= '\r'-'\t' }
func isWord(c byte) bool  { return c|0x20-'a' < 26 || isDigit(c) || c > 127 }

func lower(c byte) byte {
	if c-'A' < 26 {
		return c | 0x20
	}
	return c
}

// byteAt returns the byte at i, or a space outside s.
func byteAt(s string, i int) byte {
	if uint(i) < uint(len(s)) {
		return s[i]
	}
	return ' '
}

// skip returns the first position from i on whose byte is not in a class.
func skip(s string, i int, class func(byte) bool) int {
	for i < len(s) && class(s[i]) {
		i++
	}
	return i
}

// startsSigned reports whether there is a sign at i that may belong to a number.
func startsSigned(s string, i int) bool {
	return isSign(s[i]) && !isWord(byteAt(s, i-1)) && !isSign(byteAt(s, i-1))
}

// numberEnd returns the end of the number fragment at i, or i if there is none.
func numberEnd(s string, i int) int {
	start := i
	if i < len(s) && startsSigned(s, i) {
		start++
	}
	point := skip(s, start, isDigit)
	if byteAt(s, point) == '.' {
		// A dot that is one of several separates integers, as in 1.2.3.
		end, before := skip(s, point+1, isDigit), byteAt(s, start-1)
		alone := byteAt(s, end) != '.' && !isWord(byteAt(s, end))
		if alone && (point > start && before != '.' || point == start && end > point+1 && !isDigit(before)) {
			return end
		}
	}
	if point == start || isWord(byteAt(s, point)) {
		return i
	}
	return point
}

// fragmentEnd returns the end of the number, word, whitespace or punctuation at i.
func fragmentEnd(s string, i int) (end int, isNumber bool) {
	end = numberEnd(s, i)
	switch {
	case end > i:
		return end, true
	case isWord(s[i]):
		return skip(s, i, isWord), false
	case isSpace(s[i]):
		return skip(s, i, isSpace), false
	}
	end++
	for end < len(s) && !isWord(s[end]) && !isSpace(s[end]) && !startsSigned(s, end) {
		end++
	}
	return end, false
}

// appendFragments appends the Default key of s, and stops early once b has size bytes.
// If spaced is set, the key also records where there is whitespace between fragments.
func appendFragments(b []byte, s string, spaced bool, size int) []byte {
	for i := 0; i < len(s) && len(b) < size; {
		end, isNumber := fragmentEnd(s, i)
		switch {
		case isNumber:
			n, _ := parseNumber(s[i:end])
			b = n.appendKey(b)
		case !isSpace(s[i]):
			b = append(appendFolded(append(b, textMark), s[i:end]), endMark)
		case spaced && i > 0 && end < len(s):
			b = append(b, spaceMark)
		}
		i = end
	}
	return b
}

// Words yields the runs of letters, digits and non-ASCII bytes in s.
func Words(s string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := 0; i < len(s); i++ {
			if !isWord(s[i]) {
				continue
			}
			start := i
			i = skip(s, i, isWord)
			if !yield(s[start:i]) {
				return
			}
		}
	}
}

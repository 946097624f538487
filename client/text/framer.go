package text

// Framer finds where requests end: at a newline outside every string, comment and
// list. The zero Framer is at the start of a request.
type Framer struct {
	place place
	depth int
}

type place uint8

const (
	between place = iota
	afterParenthesis
	inString
	afterBackslash
	inComment
	afterColon
)

// Scan takes the next bytes of a stream. It returns how many of them belong to
// the current request, and whether they end it.
func (f *Framer) Scan(b []byte) (n int, ended bool) {
	for i, c := range b {
		if f.step(c) {
			*f = Framer{}
			return i + 1, true
		}
	}
	return len(b), false
}

func (f *Framer) step(c byte) (ended bool) {
	switch f.place {
	case inString:
		switch c {
		case '"':
			f.place = between
		case '\\':
			f.place = afterBackslash
		}
	case afterBackslash:
		f.place = inString
	case inComment, afterColon:
		switch {
		case c == ':':
			f.place = afterColon
		case c == ')' && f.place == afterColon:
			f.place = between
		default:
			f.place = inComment
		}
	default:
		opened := f.place == afterParenthesis
		f.place = between
		switch {
		case c == ':' && opened:
			f.place = inComment
			f.depth = f.depth - 1
		case c == '"':
			f.place = inString
		case c == '(':
			f.place = afterParenthesis
			f.depth = f.depth + 1
		case c == ')':
			f.depth = max(0, f.depth-1)
		case c == '\n':
			return f.depth == 0
		}
	}
	return false
}

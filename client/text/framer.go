package text

// Framer finds where requests end: at a newline outside every string, comment and
// list. The zero Framer is at the start of a request.
type Framer struct {
	state framerState
	depth int
}

type framerState uint8

const (
	outside framerState = iota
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
	switch f.state {
	case inString:
		switch c {
		case '"':
			f.state = outside
		case '\\':
			f.state = afterBackslash
		}
	case afterBackslash:
		f.state = inString
	case inComment, afterColon:
		switch {
		case c == ':':
			f.state = afterColon
		case c == ')' && f.state == afterColon:
			f.state = outside
		default:
			f.state = inComment
		}
	default:
		opened := f.state == afterParenthesis
		f.state = outside
		switch {
		case c == ':' && opened:
			// The parenthesis opened a comment, not a list.
			f.state = inComment
			f.depth--
		case c == '"':
			f.state = inString
		case c == '(':
			f.state = afterParenthesis
			f.depth++
		case c == ')':
			f.depth = max(0, f.depth-1)
		case c == '\n':
			return f.depth == 0
		}
	}
	return false
}

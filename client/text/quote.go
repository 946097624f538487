package text

// AppendQuote appends s as a string of the protocol. Any bytes may be in it.
func AppendQuote(b []byte, s string) []byte {
	b = append(b, '"')
	from := 0
	for i := range len(s) {
		switch s[i] {
		case '"', '\\':
			b, from = append(append(b, s[from:i]...), '\\'), i
		case '\n':
			b, from = append(append(b, s[from:i]...), `\n`...), i+1
		}
	}
	return append(append(b, s[from:]...), '"')
}

package text

// AppendQuote appends s as a quoted string of the protocol. s may hold any bytes.
func AppendQuote(b []byte, s string) []byte {
	b = append(b, '"')
	from := 0
	for i := range len(s) {
		switch s[i] {
		case '"', '\\':
			b = append(b, s[from:i]...)
			b = append(b, '\\')
			from = i // The character itself is copied with the next part.
		case '\n':
			b = append(b, s[from:i]...)
			b = append(b, `\n`...)
			from = i + 1
		}
	}
	return append(append(b, s[from:]...), '"')
}

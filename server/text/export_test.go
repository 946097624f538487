package text

// Parse returns the error of a request, without starting it.
func Parse(text string) error {
	r := &request{text: text, line: 1}
	r.parse(&session{Server: new(Server)})
	return r.err
}

// LimitRequests sets the most bytes of any request but a restore.
func (s *Server) LimitRequests(bytes int) { s.requestBytes = bytes }

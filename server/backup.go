package server

import (
	"context"
	"net/http"
)

// serveBackup streams everything that the server holds, whatever any rule says.
func (s *Server) serveBackup(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodHead {
		return nil
	}
	if err := s.tree.Backup(patientWriter{s, w}); err != nil {
		// It is too late for a status, but the stream lacks its checksum.
		s.config.Logger.Warn("a backup was cut short", "peer", r.RemoteAddr, "error", err)
	}
	return nil
}

// A patientWriter writes to a response for as long as the peer keeps reading.
type patientWriter struct {
	server   *Server
	response http.ResponseWriter
}

func (w patientWriter) Write(b []byte) (int, error) {
	if err := w.server.send(w.response, b); err != nil {
		return 0, err
	}
	return len(b), nil
}

package graffy

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// queue submits a write to this server's tree, or forwards it to the server that writes.
func (s *Service) queue(ctx context.Context, author *write.Author, w *parsedWrite) write.Commit {
	payload := func() string { return fmt.Sprintf("%q\n%s", w.id, w.packed) }
	if f := s.forward(ctx, author, payload); f != nil {
		w.commit = &forwardedCommit{Forwarded: f, service: s}
	} else {
		w.commit = s.applyHere(ctx, author, w)
	}
	return w.commit
}

func (s *Service) applyHere(ctx context.Context, author *write.Author, w *parsedWrite) write.Commit {
	w.draft.Author = author
	return s.tree.Apply(ctx, w.draft)
}

// AcceptAs starts a write that another server's service has forwarded, and returns a function
// that waits for the result. Other programs use [Service.Accept].
func (s *Service) AcceptAs(ctx context.Context, author *write.Author, payload string) func() (string, error) {
	line, packed, _ := strings.Cut(payload, "\n")
	id, _ := strconv.Unquote(line) // If the id is malformed, the write has no id.
	w, err := s.parseWrite(id, []byte(packed))
	if err != nil {
		return func() (string, error) { return "", err }
	}
	c := s.applyHere(ctx, author, w)
	return func() (string, error) {
		clock, err := c.Wait()
		return fmt.Sprint(uint64(clock), c.Receipt()), err
	}
}

// A forwardedCommit is the commit of a write that another server carries out.
type forwardedCommit struct {
	write.Forwarded
	service *Service
	version uint64
}

func (f *forwardedCommit) Receipt() uint64 { return f.version }

func (f *forwardedCommit) Wait() (clock graph.Clock, _ error) {
	result, err := f.Result()
	if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscan(result, &clock, &f.version); err != nil {
		return clock, err
	}
	// The other server's time may be ahead. Later results must still have higher versions
	// than this write.
	f.service.raiseVersion(f.version)
	return clock, nil
}

package graffy

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// queue has a write carried out, here or on the server that writes.
func (s *Service) queue(ctx context.Context, author *write.Author, w *parsedWrite) write.Commit {
	if f := s.forward(ctx, author, func() string { return fmt.Sprintf("%q\n%s", w.id, w.packed) }); f != nil {
		w.commit = &forwarded{Forwarded: f, service: s}
	} else {
		w.commit = s.applyHere(ctx, author, w)
	}
	return w.commit
}

func (s *Service) applyHere(ctx context.Context, author *write.Author, w *parsedWrite) write.Commit {
	w.draft.Author = author
	return s.tree.Apply(ctx, w.draft)
}

// AcceptAs is the job for a write that another server's service has forwarded. Other programs
// use [Service.Accept].
func (s *Service) AcceptAs(ctx context.Context, author *write.Author, payload string) func() (string, error) {
	line, packed, _ := strings.Cut(payload, "\n")
	id, _ := strconv.Unquote(line) // or else it has none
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

type forwarded struct {
	write.Forwarded
	service *Service
	version uint64
}

func (f *forwarded) Receipt() uint64 { return f.version }

func (f *forwarded) Wait() (clock graph.Clock, _ error) {
	result, err := f.Result()
	if err == nil {
		_, err = fmt.Sscan(result, &clock, &f.version)
	}
	// Later results must win over it, should the other server's time be ahead.
	for last := &f.service.lastVersion; err == nil; {
		if was := last.Load(); was >= f.version || last.CompareAndSwap(was, f.version) {
			break
		}
	}
	return clock, err
}

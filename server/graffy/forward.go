package graffy

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
)

// A commit is a write that is queued, here or on another server.
type commit interface {
	live.Commit
	// Receipt returns its version, once Wait has succeeded.
	Receipt() uint64
}

func (s *Service) queue(ctx context.Context, w *write) commit {
	if f := s.forward(ctx, func() string { return fmt.Sprintf("%q\n%s", w.id, w.packed) }); f != nil {
		w.commit = &forwarded{Forwarded: f, service: s}
	} else {
		w.commit = s.tree.WriteDraft(ctx, w.draft)
	}
	return w.commit
}

// Accept starts on a write that another server's service has forwarded, and returns how
// to wait for the result.
func (s *Service) Accept(ctx context.Context, payload string) func() (string, error) {
	line, packed, _ := strings.Cut(payload, "\n")
	id, _ := strconv.Unquote(line) // or else it has none
	w, err := s.parseWrite(id, []byte(packed))
	if err != nil {
		return func() (string, error) { return "", err }
	}
	c := s.tree.WriteDraft(ctx, w.draft)
	return func() (string, error) {
		clock, err := c.Wait()
		return fmt.Sprint(uint64(clock), c.Receipt()), err
	}
}

type forwarded struct {
	tree.Forwarded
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

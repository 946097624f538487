package repo

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestACommitBehindAFailedGroupIsAnswered(t *testing.T) {
	r, err := Open("data", Options{FS: vfs.NewMem(), Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	queued := make(chan struct{})
	r.Submit(t.Context(), func(tx *Tx) error {
		<-queued
		tx.group.failure = errors.New("a rollback has failed")
		return nil
	})
	behind := r.Submit(t.Context(), func(*Tx) error { return nil })
	close(queued)
	_ = r.Close() // it reports the same failure
	select {
	case <-behind.Done():
	default:
		t.Fatal("the writer has stopped, and the commit has no answer")
	}
	if _, err := behind.Wait(); !errors.Is(err, ErrFailed) {
		t.Errorf("got %v, want %v", err, ErrFailed)
	}
}

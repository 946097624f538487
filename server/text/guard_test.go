package text_test

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func TestARefusalHoldsEvenIfTheGuardLaterAccepts(t *testing.T) {
	f := open(t)
	asked := 0
	guard := func(context.Context, string) error {
		// The guard is asked once before the request is read, and once after.
		asked++
		if asked <= 2 {
			return errors.New("not yet")
		}
		return nil
	}
	var replies strings.Builder
	err := f.server.ServeGuarded(t.Context(), "peer", strings.NewReader("sync ()\n"), &replies, guard)
	if err == nil || !strings.HasPrefix(replies.String(), "error FORBIDDEN") {
		t.Errorf("got %q and %v", replies.String(), err)
	}
}

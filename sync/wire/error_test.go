package wire_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestCausesHaveCodesAndStatuses(t *testing.T) {
	for cause, want := range map[error]string{
		query.ErrInvalid: "bad_query 400", graph.ErrInvalidWrite: "bad_write 400", graph.ErrCycle: "link_cycle 422",
		graph.ErrTooLarge: "too_large 413", context.Canceled: "unavailable 503", io.EOF: "internal 500",
		&wire.Error{Code: wire.Conflict, Message: "m"}: "conflict 409",
	} {
		err := fmt.Errorf("at /a: %w", cause)
		if e := wire.ErrorOf(err); fmt.Sprintf("%s %d", e.Code, e.Code.Status()) != want || e.Message != err.Error() {
			t.Errorf("%v becomes %s: %s, want %s", err, e.Code, e.Message, want)
		}
	}
}

func TestTheErrorOfAResponse(t *testing.T) {
	of := func(body string) error {
		return wire.ErrorOfResponse(&http.Response{Status: "409 Conflict", Body: io.NopCloser(strings.NewReader(body))})
	}
	if err := of(`{"error":{"code":"conflict","message":"m"}}`); !errors.Is(err, wire.Conflict) || err.Error() != "m" {
		t.Errorf("got %v", err)
	}
	if err := of("<html>"); errors.Is(err, wire.Conflict) || !strings.Contains(err.Error(), "409 Conflict") {
		t.Errorf("got %v", err)
	}
}

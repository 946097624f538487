package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A Writer numbers its writes, so that one that is sent again has no second effect.
type Writer struct {
	route        Route
	retryTimeout time.Duration
	client       string
	seq          uint64
}

// NewWriter returns a writer that keeps trying an unavailable server for up to retryTimeout.
func (s Server) NewWriter(retryTimeout time.Duration) *Writer {
	// Package backoff would take zero for no limit.
	return &Writer{route: s.Write, retryTimeout: max(retryTimeout, 1), client: "import-" + key.NewID()}
}

// Write commits a write that only merges, replaces and sets. After an error nothing of it
// is written, unless the error matches [client.ErrUnknownOutcome].
func (w *Writer) Write(ctx context.Context, write graph.Write) (graph.Clock, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	w.seq++
	form := appendWrite(nil, write)
	// unknownOutcome is set while some attempt may have been committed without a reply.
	var unknownOutcome error
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval = 20 * time.Millisecond
	pauses.MaxInterval = 2 * time.Second
	clock, err := backoff.Retry(ctx, func() (graph.Clock, error) {
		// An interrupt waits for the answer, so that what was written is known.
		clock, err := w.send(context.WithoutCancel(ctx), form)
		_, offline := errors.AsType[*net.OpError](err)
		_, hasCode := errors.AsType[wire.Code](err)
		switch {
		case err == nil:
			unknownOutcome = nil
		case errors.Is(err, client.ErrUnknownOutcome):
			unknownOutcome = err
		case offline, errors.Is(err, wire.Unavailable):
			// Try again, and keep what is known about earlier attempts.
		case !hasCode, errors.Is(err, wire.Internal):
			// An error such as a proxy's error page does not tell whether the write was committed.
			unknownOutcome = fmt.Errorf("%w: %w", client.ErrUnknownOutcome, err)
		case errors.Is(err, wire.BadWrite), errors.Is(err, wire.TooLarge):
			// Any earlier attempt was refused for the same reason.
			unknownOutcome = nil
			err = backoff.Permanent(err)
		default:
			err = backoff.Permanent(err)
		}
		return clock, err
	}, backoff.WithBackOff(pauses), backoff.WithMaxElapsedTime(w.retryTimeout))
	if unknownOutcome != nil {
		return 0, unknownOutcome
	}
	return clock, err
}

func (w *Writer) send(ctx context.Context, form []byte) (graph.Clock, error) {
	body, err := w.route(ctx, url.Values{"client": {w.client}, "seq": {strconv.FormatUint(w.seq, 10)}}, form)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	var reply struct{ Clock graph.Clock }
	if err := json.NewDecoder(body).Decode(&reply); err != nil {
		return 0, fmt.Errorf("%w: %w", client.ErrUnknownOutcome, err)
	}
	return reply.Clock, nil
}

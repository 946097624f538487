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
	route    Route
	patience time.Duration
	client   string
	seq      uint64
}

// NewWriter returns a writer that keeps trying an absent server for as long as patience.
func (s Server) NewWriter(patience time.Duration) *Writer {
	// To package backoff, zero means for ever.
	return &Writer{route: s.Write, patience: max(patience, 1), client: "import-" + key.NewID()}
}

// Write commits a write that only merges, replaces and sets. After an error nothing of it
// is written, unless the error matches [client.ErrUnknownOutcome].
func (w *Writer) Write(ctx context.Context, write graph.Write) (graph.Clock, error) {
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	w.seq++
	form := appendWrite(nil, write)
	var doubt error
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval = 20 * time.Millisecond
	pauses.MaxInterval = 2 * time.Second
	clock, err := backoff.Retry(ctx, func() (graph.Clock, error) {
		// An interrupt waits for the answer, so that what was written is known.
		clock, err := w.send(context.WithoutCancel(ctx), form)
		_, offline := errors.AsType[*net.OpError](err)
		_, refused := errors.AsType[wire.Code](err)
		switch {
		case err == nil:
			doubt = nil
		case errors.Is(err, client.ErrUnknownOutcome):
			doubt = err
		case offline, errors.Is(err, wire.Unavailable):
		case !refused, errors.Is(err, wire.Internal): // a proxy's error page says nothing of the write
			doubt = fmt.Errorf("%w: %w", client.ErrUnknownOutcome, err)
		case errors.Is(err, wire.BadWrite), errors.Is(err, wire.TooLarge):
			doubt = nil // an earlier try had the same answer
			fallthrough
		default:
			err = backoff.Permanent(err)
		}
		return clock, err
	}, backoff.WithBackOff(pauses), backoff.WithMaxElapsedTime(w.patience))
	if doubt != nil {
		return 0, doubt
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

package client

import (
	"context"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	// retryDelay is the first delay before connecting again, or sending the queue again.
	retryDelay = 100 * time.Millisecond
	// conflictDelay is the first delay after Modify has lost a race.
	conflictDelay = time.Millisecond
)

// newBackOff returns delays that grow to fifty times the first. Their jitter keeps the
// clients of a restarted server from all coming back at once.
func newBackOff(first time.Duration) *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{InitialInterval: first, RandomizationFactor: 0.5, Multiplier: 1.6, MaxInterval: 50 * first}
}

// sleep waits for d, or returns the error of ctx if ctx ends first.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

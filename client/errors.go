package client

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	// ErrClosed is returned once the client or the watcher has been closed.
	ErrClosed = errors.New("closed")
	// ErrUnknownOutcome is returned by a call that stops waiting for the answer to a
	// write that may have been committed, or may still be.
	ErrUnknownOutcome = errors.New("the write may or may not be committed")
)

func unknownOutcome(cause error) error { return fmt.Errorf("%w: %w", ErrUnknownOutcome, cause) }

// withCode takes an error that the client found itself, and adds the code with which
// the server would have refused the request.
func withCode(err error) error { return codedError{err, wire.ErrorOf(err).Code} }

type codedError struct {
	error
	code wire.Code
}

func (e codedError) Unwrap() []error { return []error{e.error, e.code} }

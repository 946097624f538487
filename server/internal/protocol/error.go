package protocol

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/winnow-sync/winnow/client/text"
)

// Label is the part of an error that programs test. It implements error, so that it can
// be the target of errors.Is.
type Label string

// The labels, which are those that clients know.
const (
	Again      = Label(text.Again)
	Archive    = Label(text.Archive)
	BadCursor  = Label(text.BadCursor)
	Cancelled  = Label(text.Cancelled)
	Cost       = Label(text.Cost)
	Mismatch   = Label(text.Mismatch)
	Empty      = Label(text.Empty)
	Exists     = Label(text.Exists)
	Forbidden  = Label(text.Forbidden)
	Lexical    = Label(text.Lexical)
	NotReplica = Label(text.NotReplica)
	Outdated   = Label(text.Outdated)
	ReadOnly   = Label(text.ReadOnly)
	Replica    = Label(text.Replica)
	Restoring  = Label(text.Restoring)
	Semantic   = Label(text.Semantic)
	Semantics  = Label(text.Semantics)
	Shutdown   = Label(text.Shutdown)
	Syntax     = Label(text.Syntax)
	System     = Label(text.System)
	TooBig     = Label(text.TooBig)
	TooMany    = Label(text.TooMany)
)

func (l Label) Error() string { return string(l) }

// Error is a refusal of a request.
type Error struct {
	Label   Label
	Message string
}

// Errorf returns an error with this label.
func (l Label) Errorf(format string, args ...any) *Error {
	return &Error{l, fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the label.
func (e *Error) Unwrap() error { return e.Label }

// An abort is the value of the panic that abandons a request.
type abort struct{ err error }

// Check abandons the request if err is not nil.
func Check(err error) {
	if err != nil {
		panic(abort{err})
	}
}

// Must returns v, or abandons the request if err is not nil.
func Must[T any](v T, err error) T {
	Check(err)
	return v
}

// Fail abandons the request with this label.
func (l Label) Fail(format string, args ...any) { Check(l.Errorf(format, args...)) }

// Fault is a run-time error, and so a bug, that a request has run into.
type Fault struct {
	Cause runtime.Error
	Stack string
}

func (f *Fault) Error() string { return "the server has a bug: " + f.Cause.Error() }

// Catch runs work and returns the error that it was abandoned with, if any. A
// run-time error becomes a [Fault], so that a bug fails one request and not the server.
// Other panics are not recovered: the store uses them when it cannot continue safely.
func Catch(work func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case abort:
			err = r.err
		case runtime.Error:
			err = &Fault{r, string(debug.Stack())}
		default:
			panic(r)
		}
	}()
	work()
	return nil
}

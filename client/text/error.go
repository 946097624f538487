package text

import "errors"

var (
	// ErrBadRequest means that a request was not sent, because it is not exactly one
	// complete request or its arguments do not fit it.
	ErrBadRequest = errors.New("bad request")
	// ErrClosed means that the connection was closed or has broken.
	ErrClosed = errors.New("the connection is closed")
	// ErrUnknownOutcome means that a write, restore or set was sent but not answered.
	ErrUnknownOutcome = errors.New("the request may or may not have taken effect")
)

// Label is the part of a refusal that programs test. It implements error, so that it can
// be the target of errors.Is.
type Label string

// The labels.
const (
	Again      Label = "AGAIN"      // nothing was done: the server is behind, cannot reach the one that writes, or cannot check the token
	Archive    Label = "ARCHIVE"    // the server is a replica that takes no writes
	BadCursor  Label = "BADCURSOR"  // the cursor is not from this template
	Cancelled  Label = "CANCELLED"  // a cancel request stopped it
	Cost       Label = "COST"       // it passed a cost limit or its timeout
	Mismatch   Label = "DATELINE"   // the dateline has another instance id
	Empty      Label = "EMPTY"      // nothing matches
	Exists     Label = "EXISTS"     // a unique clause found a duplicate
	Forbidden  Label = "FORBIDDEN"  // the connection has shown no admin's token
	Lexical    Label = "LEXICAL"    // a stray character, or a string that does not end
	NotReplica Label = "NOTREPLICA" // it makes sense only on a replica
	Outdated   Label = "OUTDATED"   // the primitive to replace has a newer version
	ReadOnly   Label = "READONLY"   // the server takes no writes
	Replica    Label = "REPLICA"    // it makes no sense on a replica
	Restoring  Label = "RESTORE"    // the server takes only restores for now
	Semantic   Label = "SEMANTIC"   // graphd's spelling of Semantics in a few cases
	Semantics  Label = "SEMANTICS"  // it parses, but cannot be carried out
	Shutdown   Label = "SHUTDOWN"   // the server is stopping
	Syntax     Label = "SYNTAX"     // it does not parse
	System     Label = "SYSTEM"     // the server failed, or a restore contradicts its data
	TooBig     Label = "TOOBIG"     // a primitive, the request or the reply is too large
	TooMany    Label = "TOOMANY"    // more primitives than are allowed
)

func (l Label) Error() string { return string(l) }

// Error is the server's refusal of a request. A refused write has written nothing.
type Error struct {
	Label   Label
	Message string
	Modifiers
}

func (e *Error) Error() string { return string(e.Label) + ": " + e.Message }

// Unwrap returns the label.
func (e *Error) Unwrap() error { return e.Label }

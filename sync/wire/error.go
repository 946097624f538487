package wire

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Code classifies an [Error]. It is an error itself, so that
// errors.Is(err, wire.Conflict) holds on the server and in a client alike.
type Code string

// The codes. A client must expect others in later versions.
const (
	// BadRequest is a message that is not understood.
	BadRequest Code = "bad_request"
	// BadQuery is a malformed query.
	BadQuery Code = "bad_query"
	// BadWrite is a write that is malformed or does not fit the data.
	BadWrite Code = "bad_write"
	// Unauthorized is a token that is missing, not valid, or has expired.
	Unauthorized Code = "unauthorized"
	// Forbidden is a request that the sender may not make.
	Forbidden Code = "forbidden"
	// NotFound is an unknown HTTP route.
	NotFound Code = "not_found"
	// BadMethod is the wrong HTTP method for a route.
	BadMethod Code = "method_not_allowed"
	// Conflict is a write whose condition does not hold.
	Conflict Code = "conflict"
	// TooLarge is a message, key, value or result beyond a limit.
	TooLarge Code = "too_large"
	// TooMany is a watch or a connection beyond the number that is allowed.
	TooMany Code = "too_many"
	// Timeout is a read that took longer than is allowed.
	Timeout Code = "timeout"
	// LinkCycle is a query that met a cycle of links, or too many links in a row.
	LinkCycle Code = "link_cycle"
	// Unavailable is a server that is stopping or cannot write.
	Unavailable Code = "unavailable"
	// Internal is a fault of the server.
	Internal Code = "internal"
)

func (c Code) Error() string { return string(c) }

// Errorf returns an [*Error] with this code.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{c, fmt.Sprintf(format, args...)}
}

var statuses = map[Code]int{
	BadRequest: http.StatusBadRequest, BadQuery: http.StatusBadRequest, BadWrite: http.StatusBadRequest,
	Forbidden: http.StatusForbidden, NotFound: http.StatusNotFound, BadMethod: http.StatusMethodNotAllowed,
	Conflict: http.StatusConflict, TooLarge: http.StatusRequestEntityTooLarge,
	Unauthorized: http.StatusUnauthorized, TooMany: http.StatusTooManyRequests, Timeout: http.StatusGatewayTimeout,
	LinkCycle: http.StatusUnprocessableEntity, Unavailable: http.StatusServiceUnavailable,
}

// Status returns the HTTP status that goes with c.
func (c Code) Status() int {
	if status, ok := statuses[c]; ok {
		return status
	}
	return http.StatusInternalServerError
}

// Error is the form in which a server sends an error to a client.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }

// causeCodes gives the codes of errors from packages that do not import this one.
var causeCodes = []struct {
	cause error
	code  Code
}{
	{query.ErrInvalid, BadQuery}, {graph.ErrInvalidWrite, BadWrite}, {graph.ErrCycle, LinkCycle},
	{graph.ErrTooLarge, TooLarge}, {context.Canceled, Unavailable}, {context.DeadlineExceeded, Unavailable},
}

// ErrorOf returns err with the code that it wraps or that its cause implies.
func ErrorOf(err error) *Error {
	if code, ok := errors.AsType[Code](err); ok {
		return &Error{code, err.Error()}
	}
	for _, c := range causeCodes {
		if errors.Is(err, c.cause) {
			return &Error{c.code, err.Error()}
		}
	}
	return &Error{Internal, err.Error()}
}

// ErrorOfResponse returns the error that an HTTP response carries.
func ErrorOfResponse(response *http.Response) error {
	var body struct{ Error *Error }
	err := json.NewDecoder(response.Body).Decode(&body)
	if err == nil && body.Error != nil {
		return body.Error
	}
	if response.StatusCode == http.StatusBadRequest && response.TLS == nil {
		return fmt.Errorf("the answer is %q, which is not that of a Winnow server, unless it speaks TLS; then start its address with https://", response.Status)
	}
	return fmt.Errorf("the answer is %q, which is not that of a Winnow server", response.Status)
}

// Package text is a client for batch jobs, which speak Winnow's text protocol.
//
// [Dial] returns a [Conn]. [Conn.Do] makes one request, [Conn.Send] pipelines
// them, and [Conn.Rows] reads all the pages of a result. The data of a [Reply] is
// a [Value], and a refusal is an [*Error] that matches its [Label] in errors.Is.
//
// # Placeholders
//
// Each ? in a request, outside its strings and comments, stands for the next
// argument. No argument can become syntax.
//
//	string, []byte           a string
//	bool, integers, floats   a string too, which suits both value=? and pagesize=?
//	time.Time                a timestamp as a string, in UTC and whole seconds
//	GUID                     a GUID; for value=?, pass its String
//	Value                    what the server sent, such as a dump for restore
//	slices, key.Path         a list in parentheses
//	pointers                 what they point to
//	nil                      null
//
// # Concurrency and failure
//
// A Conn is safe for concurrent use. Requests take effect in the order in which
// they were sent, so one that waits for a dateline holds up those after it.
//
// When a request's context ends, its call fails at once, the server is asked to
// cancel it, and the connection stays usable. The server cancels by id, so an id= of
// your own must be unique among the requests in flight. The cancel request is queued
// behind the requests already sent, and the server reads only a limited number ahead.
// If a long pipeline follows a dateline that may never come, give that request a timeout=.
//
// A Conn does not reconnect. When it breaks, all calls fail with [ErrClosed]. If a
// write was sent before its context ended or the connection broke, its error also
// matches [ErrUnknownOutcome].
//
// [AppendQuote] and [Framer] are for programs that handle the text themselves.
package text

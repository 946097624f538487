// Package decision records what access rules decide, for the people who write them.
//
// An [ErrorLog] logs and counts the conditions that fail on a running server. It never
// quotes data or claims. A [Trace] collects every decision of one request, with all
// that was read for it, and is shown only to admins.
//
// An ErrorLog is safe for concurrent use. A Trace is not.
package decision

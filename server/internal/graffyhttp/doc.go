// Package graffyhttp serves Graffy's three transports at /graffy: requests, event streams and
// WebSockets. Package graffy translates their messages. A [Routes] is safe for concurrent use.
package graffyhttp

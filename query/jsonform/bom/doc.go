// Package bom handles the byte-order marks that editors put at the start of queries,
// writes, scripts and files to import.
//
// This package is part of Winnow's implementation. Its exported names keep working,
// but programs should use packages client and server.
//
// A [Decoder] decodes one text at a time. Everything else is safe for concurrent use.
package bom

// Package bom undoes the byte-order marks that editors put on text: on queries,
// writes, scripts and the files to import.
//
// A [Decoder] is for one text at a time. The rest is safe for concurrent use.
package bom

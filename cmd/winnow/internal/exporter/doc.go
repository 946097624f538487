// Package exporter writes a part of a server's tree, as it is at one clock, to a file.
//
// [Run] writes JSON, JSON Lines or CSV, and [ToFile] makes a file appear whole or not at all.
// A branch is read page by page, so memory does not grow with its size.
package exporter

// Package importer writes a file into a server's tree.
//
// It reads the whole file to check it, and only then again to write it, in atomic
// batches and in order. So what a failed import has written is a start of the file.
package importer

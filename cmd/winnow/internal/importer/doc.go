// Package importer writes a file into a server's tree.
//
// [Run] first reads the whole file to check it. Then it reads the file again and writes it in
// order, in atomic batches. A failed import has therefore written a prefix of the file.
package importer

// Package jsonfile reads JSON and JSON Lines of any size as records.
//
// [Sniff] tells the format of a file, and [Source] reads it.
package jsonfile

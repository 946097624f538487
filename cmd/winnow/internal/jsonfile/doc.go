// Package jsonfile reads JSON and JSON Lines of any size as records.
//
// [Sniff] detects the format of a file, and [Source] reads it. An object is streamed, with a
// record for each leaf. An item of an array or a line of JSON Lines is one record, unless it is
// a row of an export, which is streamed too.
package jsonfile

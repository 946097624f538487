// Command winnow is the Winnow server and its command-line clients.
//
// docs/cli.md is the manual. The commands that import and export keep their work in the
// packages under internal: importer and exporter, with remote for the server's side, and
// textfile, sheet, jsonfile, eliasdb and record for the file's.
package main

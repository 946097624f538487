// Command winnow is the Winnow server and its command-line clients. docs/cli.md is the manual.
//
// Each subcommand has a function that builds it, such as serveCommand. The clients reach a
// server through an endpoint. SIGINT and SIGTERM cancel the context of the running subcommand.
//
// Import and export do their work in the packages under internal. Packages importer and
// exporter direct it, remote talks to the server, and textfile, sheet, jsonfile, eliasdb and
// record handle the files.
package main

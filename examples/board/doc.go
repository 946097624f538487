// Package board is the server's side of the issue board: its configuration, and the
// batch [Job] that fills it over the text protocol. The browser's side is in src.
package board

import _ "embed"

// Config is the text of the board's configuration file.
//
//go:embed winnow.yaml
var Config []byte

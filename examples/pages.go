package examples

import (
	"embed"
	"io/fs"
	"net/http"
)

//go:embed board/public one-file.html
var files embed.FS

// Pages serves the issue board at /, and the one-file example at /one-file.html.
func Pages() http.Handler {
	board, _ := fs.Sub(files, "board/public") // Sub fails only for a malformed name.
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(board))
	mux.Handle("GET /one-file.html", http.FileServerFS(files))
	return mux
}

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/peterh/liner"
)

// A history keeps the requests typed at the prompt in a file, one on each line. Only the file's
// owner may read it, since requests hold data.
type history struct {
	editor *liner.State
	file   string // empty if the history cannot be saved
}

func historyFile() (string, error) {
	folder, err := stateFolder()
	return filepath.Join(folder, "winnow", "history"), err
}

// stateFolder returns the folder in which the user's programs keep their state.
func stateFolder() (string, error) {
	if folder := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(folder) {
		return folder, nil
	}
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return os.UserConfigDir()
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

func loadHistory(editor *liner.State) *history {
	h := &history{editor: editor}
	h.disableOnError(h.load())
	return h
}

// load gives the editor the most recent entries, and trims a file that has grown to more than
// twice as many.
func (h *history) load() (err error) {
	h.file, err = historyFile()
	if err != nil {
		return err
	}
	content, err := os.ReadFile(h.file)
	if errors.Is(err, fs.ErrNotExist) {
		return os.MkdirAll(filepath.Dir(h.file), 0o700)
	}
	if err != nil {
		return err
	}
	lines := slices.Collect(strings.Lines(string(content)))
	recent := lines[max(0, len(lines)-liner.HistoryLimit):]
	for _, line := range recent {
		h.editor.AppendHistory(strings.TrimSuffix(line, "\n"))
	}
	if err := os.Chmod(h.file, 0o600); err != nil {
		return err
	}
	if len(lines) <= 2*liner.HistoryLimit {
		return nil
	}
	return os.WriteFile(h.file, []byte(strings.Join(recent, "")), 0o600)
}

// add appends a request to the file at once, so that neither a signal nor a second shell loses it.
func (h *history) add(request string) {
	line := oneLine(request)
	h.editor.AppendHistory(line)
	if h.file == "" {
		return
	}
	f, err := os.OpenFile(h.file, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		_, err = f.WriteString(line + "\n")
		err = errors.Join(err, f.Close())
	}
	h.disableOnError(err)
}

func (h *history) disableOnError(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "winnow: warning: the history will not be kept:", err)
		h.file = ""
	}
}

var (
	multiLineToken = regexp.MustCompile(`(?s)\(:.*?:\)|"(?:\\.|[^"\\])*"|\s*\n\s*`)
	// An escaped backslash is matched first, so that its second half does not escape a newline.
	escapeNewlines = strings.NewReplacer(`\\`, `\\`, "\\\n", `\n`, "\n", `\n`)
)

// oneLine returns a request of the same meaning without newlines.
func oneLine(request string) string {
	return multiLineToken.ReplaceAllStringFunc(strings.TrimSpace(request), func(token string) string {
		switch token[0] {
		case '"':
			return escapeNewlines.Replace(token)
		case '(':
			return strings.ReplaceAll(token, "\n", " ")
		}
		return " "
	})
}

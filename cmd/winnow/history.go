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

// A history keeps the requests of the prompt in a file, one on each line. Only
// its owner may read that, since requests hold data.
type history struct {
	editor *liner.State
	file   string // "" if it cannot be kept
}

func historyFile() (string, error) {
	folder, err := os.UserConfigDir()
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		folder, err = state, nil
	} else if runtime.GOOS != "windows" && runtime.GOOS != "darwin" {
		folder, err = os.UserHomeDir()
		folder = filepath.Join(folder, ".local", "state")
	}
	return filepath.Join(folder, "winnow", "history"), err
}

func loadHistory(editor *liner.State) *history {
	h := &history{editor: editor}
	h.giveUpOn(h.load())
	return h
}

func (h *history) load() (err error) {
	h.file, err = historyFile()
	if err != nil {
		return err
	}
	content, err := os.ReadFile(h.file)
	if errors.Is(err, fs.ErrNotExist) {
		return os.MkdirAll(filepath.Dir(h.file), 0o700)
	} else if err != nil {
		return err
	}
	lines := slices.Collect(strings.Lines(string(content)))
	recent := lines[max(0, len(lines)-liner.HistoryLimit):]
	for _, line := range recent {
		h.editor.AppendHistory(strings.TrimSuffix(line, "\n"))
	}
	if err := os.Chmod(h.file, 0o600); err != nil || len(lines) <= 2*liner.HistoryLimit {
		return err
	}
	return os.WriteFile(h.file, []byte(strings.Join(recent, "")), 0o600)
}

// add appends at once, so that neither a signal nor a second shell loses entries.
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
	h.giveUpOn(err)
}

func (h *history) giveUpOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "winnow: warning: the history will not be kept:", err)
		h.file = ""
	}
}

var (
	multiLineToken = regexp.MustCompile(`(?s)\(:.*?:\)|"(?:\\.|[^"\\])*"|\s*\n\s*`)
	// Escaped backslashes come first, so as not to be taken for escaping a newline.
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

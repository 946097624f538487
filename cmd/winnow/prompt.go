package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/peterh/liner"

	"github.com/winnow-sync/winnow/client/text"
)

const (
	firstPrompt = "winnow> "
	morePrompt  = "   ...> "
)

// runPrompt reads requests at a prompt until Ctrl-D. Each request gets its own session, so that
// errors count lines from the start of the request, and a restart of the server does not end
// the shell.
func runPrompt(ctx context.Context, runSession session) error {
	// An empty session reports a wrong address before the user has typed anything.
	if err := runSession(ctx, strings.NewReader(""), os.Stdout); err != nil {
		return err
	}
	editor := liner.NewLiner()
	defer editor.Close()
	editor.SetCtrlCAborts(true)
	editor.SetMultiLineMode(true)
	// The editor would otherwise drop tabs, even from a pasted string.
	editor.SetWordCompleter(func(line string, at int) (string, []string, string) {
		runes := []rune(line)
		return string(runes[:at]), []string{"\t"}, string(runes[at:])
	})
	requests := loadHistory(editor)
	for {
		request, err := readRequest(ctx, editor)
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			continue
		case errors.Is(err, io.EOF):
			fmt.Println()
			return nil
		case err != nil:
			return err
		case strings.TrimSpace(request) == "":
			continue
		}
		requests.add(request)
		err = runSession(ctx, strings.NewReader(request), os.Stdout)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "winnow:", err)
		}
	}
}

// readRequest reads lines until they form a whole request.
func readRequest(ctx context.Context, editor *liner.State) (string, error) {
	var framer text.Framer
	var request []byte
	for prompt := firstPrompt; ; prompt = morePrompt {
		line, err := readLine(ctx, editor, prompt)
		if err != nil {
			return "", err
		}
		start := len(request)
		request = append(append(request, line...), '\n')
		if _, ended := framer.Scan(request[start:]); ended {
			return string(request), nil
		}
	}
}

// readLine returns a line, or an error once ctx ends. The editor cannot be interrupted, so in
// that case its goroutine is abandoned.
func readLine(ctx context.Context, editor *liner.State, prompt string) (string, error) {
	var line string
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = editor.Prompt(prompt)
		done <- err
	}()
	select {
	case err := <-done:
		return line, err
	case <-ctx.Done():
		fmt.Println()
		return "", ctx.Err()
	}
}

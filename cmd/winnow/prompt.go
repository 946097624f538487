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

// converse takes requests at a prompt until Ctrl-D. Each has a session of its own,
// so that errors count lines from its start, and a restart of the server does not
// end the shell.
func converse(ctx context.Context, answer session) error {
	// A wrong address is better reported before anything is typed.
	if err := answer(ctx, strings.NewReader(""), os.Stdout); err != nil {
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
	past := loadHistory(editor)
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
		past.add(request)
		if err := answer(ctx, strings.NewReader(request), os.Stdout); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			fmt.Fprintln(os.Stderr, "winnow:", err)
		}
	}
}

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

// readLine leaves the editor behind when ctx ends, since it cannot be interrupted.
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

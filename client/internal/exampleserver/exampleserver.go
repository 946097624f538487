package exampleserver

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
)

const program = "github.com/winnow-sync/winnow/client/internal/exampleserver/serve"

// Server is a server process with an empty tree, which listens on loopback.
type Server struct {
	HTTPAddress string
	TextAddress string

	process *exec.Cmd
	stdin   io.Closer
}

// Start returns once the server is listening. The flags are those of command serve.
func Start(flags ...string) (*Server, error) {
	if err := trackSources(); err != nil {
		return nil, err
	}
	process := exec.Command("go", append([]string{"run", program}, flags...)...)
	process.Stderr = os.Stderr
	stdin, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := process.Start(); err != nil {
		return nil, err
	}
	s := &Server{process: process, stdin: stdin}
	if _, err := fmt.Fscanln(stdout, &s.HTTPAddress, &s.TextAddress); err != nil {
		return nil, fmt.Errorf("the example server did not start: %w", errors.Join(err, s.Stop()))
	}
	return s, nil
}

// Stop ends the server, and waits until it has removed its data.
func (s *Server) Stop() error {
	closeErr := s.stdin.Close()
	return errors.Join(closeErr, s.process.Wait())
}

// trackSources lists the folders of the server's packages. "go test" reuses a result
// until something that the test has read changes, and it does not see what another
// process reads. Without this, a change to the server would not rerun the examples.
var trackSources = sync.OnceValue(func() error {
	list := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", program)
	list.Stderr = os.Stderr
	folders, err := list.Output()
	if err != nil {
		return fmt.Errorf("cannot list the example server's packages: %w", err)
	}
	for folder := range strings.Lines(string(folders)) {
		if _, err := os.ReadDir(strings.TrimSpace(folder)); err != nil {
			return err
		}
	}
	return nil
})

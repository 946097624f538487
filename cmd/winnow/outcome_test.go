package main

import (
	"io"
	"strings"
	"testing"
)

// An outcome is the exit status and the output of a command that has ended.
type outcome struct {
	t              testing.TB
	args           []string
	status         int
	stdout, stderr string
}

func (p *process) outcome() outcome {
	p.t.Helper()
	stdout, err := io.ReadAll(p.stdout)
	must(p.t, err)
	status := p.wait()
	return outcome{p.t, p.cmd.Args[1:], status, string(stdout), p.stderr.String()}
}

func winnow(t testing.TB, args ...string) outcome {
	t.Helper()
	return launch(t, "", args...).outcome()
}

// run runs a command that takes an HTTP address, such as get, against d.
func (d *daemon) run(command string, args ...string) outcome {
	d.t.Helper()
	return winnow(d.t, append([]string{command, "--server", d.web}, args...)...)
}

// prints checks that the command succeeded silently, and that its output begins with start.
func (o outcome) prints(start string) {
	o.t.Helper()
	if o.status != 0 || o.stderr != "" || !strings.HasPrefix(o.stdout, start) {
		o.t.Errorf("winnow %q: status %d, %q, %q; want %q", o.args, o.status, o.stdout, o.stderr, start)
	}
}

// fails checks that the command failed with an error that has each of the mentions.
func (o outcome) fails(mentions ...string) {
	o.t.Helper()
	for _, mention := range mentions {
		if o.status != 1 || o.stdout != "" || !strings.HasPrefix(o.stderr, "winnow: ") || !strings.Contains(o.stderr, mention) {
			o.t.Errorf("winnow %q: status %d, %q, %q; want an error with %q", o.args, o.status, o.stdout, o.stderr, mention)
		}
	}
}

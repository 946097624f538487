package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// A process is a peer's server, and the connections that were opened to it.
type process struct {
	peer
	report   // the last one
	name     string
	dir      string
	profiles string
	cmd      *exec.Cmd
	in       io.WriteCloser
	out      *json.Decoder

	mu    sync.Mutex
	conns []io.Closer
}

// with runs use on a new server, which it then stops and removes the data of.
func (b *bench) with(ctx context.Context, name string, use func(*process) error) error {
	dir, err := os.MkdirTemp(b.dir, "data-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	p := &process{peer: peers[name], name: name, dir: dir, profiles: b.profiles}
	err = p.start(ctx)
	if err == nil {
		err = use(p)
	}
	err = errors.Join(err, p.stop())
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// on returns a trial that has a new server each time.
func (b *bench) on(ctx context.Context, name string, measure func(*process) ([]float64, error)) trial {
	return func() (values []float64, err error) {
		err = b.with(ctx, name, func(p *process) (err error) {
			values, err = measure(p)
			return err
		})
		return values, err
	}
}

// withTwo runs use on two servers of Winnow.
func (b *bench) withTwo(ctx context.Context, use func(first, second *process) error) error {
	return b.with(ctx, winnowName, func(first *process) error {
		return b.with(ctx, winnowName, func(second *process) error { return use(first, second) })
	})
}

func (p *process) start(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, self, p.dir)
	cmd.Env = append(os.Environ(), childVariable+"="+p.name)
	cmd.Stderr = os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return err
	}
	p.cmd = cmd
	p.in = in
	p.out = json.NewDecoder(out)
	return p.out.Decode(&p.report)
}

func (p *process) stop() error {
	for _, conn := range p.conns {
		_ = conn.Close() // it may have ended already
	}
	cmd := p.cmd
	p.conns = nil
	p.cmd = nil
	if cmd == nil {
		return nil
	}
	return errors.Join(p.in.Close(), cmd.Wait())
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it can only have ended already
	_ = p.stop()             // which reports the kill
}

func (p *process) closeWithIt(conn io.Closer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = append(p.conns, conn)
}

// ask has the child obey a command, which may be empty, and report.
func (p *process) ask(command string) error {
	if _, err := fmt.Fprintln(p.in, command); err != nil {
		return err
	}
	return p.out.Decode(&p.report)
}

// during runs work, under the profiler if that is wanted, and returns the report from
// before it. The process has the one from after.
func (p *process) during(label string, work func() error) (before report, err error) {
	start, end := "", ""
	if p.profiles != "" {
		file := filepath.Join(p.profiles, label+"-"+p.name)
		start, end = "profile "+file+".cpu", "heap "+file+".heap"
	}
	if err := p.ask(start); err != nil {
		return before, err
	}
	before = p.report
	return before, errors.Join(work(), p.ask(end))
}

// profiled is try, under the profiler if that is wanted.
func (p *process) profiled(label string, try trial) trial {
	return func() (values []float64, err error) {
		_, err = p.during(label, func() (err error) {
			values, err = try()
			return err
		})
		return values, err
	}
}

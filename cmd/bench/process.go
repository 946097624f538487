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
	report   // the child's latest report
	name     string
	dir      string
	profiles string
	cmd      *exec.Cmd
	in       io.WriteCloser
	out      *json.Decoder

	mu    sync.Mutex
	conns []io.Closer
}

// withServer calls use with a new server. It then stops the server and removes its data.
func (b *bench) withServer(ctx context.Context, name string, use func(*process) error) error {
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

// serverTrial returns a trial that measures a new server each time it runs.
func (b *bench) serverTrial(ctx context.Context, name string, measure func(*process) ([]float64, error)) trial {
	return func() (values []float64, err error) {
		err = b.withServer(ctx, name, func(p *process) (err error) {
			values, err = measure(p)
			return err
		})
		return values, err
	}
}

// withTwoServers calls use with two new servers of one peer.
func (b *bench) withTwoServers(ctx context.Context, name string, use func(first, second *process) error) error {
	return b.withServer(ctx, name, func(first *process) error {
		return b.withServer(ctx, name, func(second *process) error { return use(first, second) })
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
	in, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd = cmd
	p.in = in
	p.out = json.NewDecoder(out)
	return p.out.Decode(&p.report)
}

func (p *process) stop() error {
	for _, conn := range p.conns {
		_ = conn.Close() // The connection may already be closed.
	}
	cmd := p.cmd
	p.conns = nil
	p.cmd = nil
	if cmd == nil {
		return nil
	}
	err := p.in.Close() // The child exits when its input ends.
	return errors.Join(err, cmd.Wait())
}

// restart replaces the server with a new one that has the same data, and another address.
func (p *process) restart(ctx context.Context) error {
	if err := p.stop(); err != nil {
		return err
	}
	return p.start(ctx)
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // Kill fails only if the child has already exited.
	_ = p.stop()             // The error only says that the child was killed.
}

func (p *process) closeOnStop(conn io.Closer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = append(p.conns, conn)
}

// command sends the child a command, and reads its next report. An empty command only
// refreshes the report.
func (p *process) command(command string) error {
	if _, err := fmt.Fprintln(p.in, command); err != nil {
		return err
	}
	return p.out.Decode(&p.report)
}

// observe runs work, and profiles the server meanwhile if -profiles is set. It returns the
// report from before the work, and leaves the report from after it in p.
func (p *process) observe(label string, work func() error) (before report, err error) {
	start, end := "", ""
	if p.profiles != "" {
		file := filepath.Join(p.profiles, label+"-"+p.name)
		start = "profile " + file + ".cpu"
		end = "heap " + file + ".heap"
	}
	if err := p.command(start); err != nil {
		return before, err
	}
	before = p.report
	err = work()
	return before, errors.Join(err, p.command(end))
}

// profiled returns a trial that runs try inside observe.
func (p *process) profiled(label string, try trial) trial {
	return func() (values []float64, err error) {
		_, err = p.observe(label, func() (err error) {
			values, err = try()
			return err
		})
		return values, err
	}
}

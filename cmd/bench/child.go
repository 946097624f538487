package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/debug"
	"runtime/pprof"
	"strings"
	"syscall"
	"time"
)

// This file is the server's side of a [process].

// childVariable is the environment variable that tells a child which peer to run.
const childVariable = "WINNOW_BENCH_SERVER"

// A report is what a child writes when it starts, and after each command.
type report struct {
	Web, Text      string // addresses
	CPU            time.Duration
	Resident, Peak float64 // bytes
}

// serveChild serves until its input ends, so that it never outlives its parent.
func serveChild(name, dir string, in io.Reader, out io.Writer) error {
	p, known := peers[name]
	if !known {
		return fmt.Errorf("there is no peer %q", name)
	}
	web, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	text, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(context.Background())
	go func() {
		stop(answerCommands(in, out, report{Web: web.Addr().String(), Text: text.Addr().String()}))
	}()
	err = p.serve(ctx, dir, web, text)
	if cause := context.Cause(ctx); !errors.Is(cause, context.Canceled) {
		return errors.Join(err, cause)
	}
	return err
}

// answerCommands writes a first report, and then another after running each line of its
// input. R has the server's addresses.
func answerCommands(in io.Reader, out io.Writer, r report) error {
	lines := bufio.NewScanner(in)
	for {
		if err := r.measure(); err != nil {
			return err
		}
		if err := json.NewEncoder(out).Encode(r); err != nil {
			return err
		}
		if !lines.Scan() {
			return nil
		}
		if err := runCommand(lines.Text()); err != nil {
			return err
		}
	}
}

// runCommand runs "collect", "profile FILE" or "heap FILE", and ignores any other line.
func runCommand(line string) error {
	switch command, name, _ := strings.Cut(line, " "); command {
	case "collect":
		// Each collection halves the stacks that are mostly unused, and ages the pools.
		for range 3 {
			debug.FreeOSMemory()
		}
	case "profile":
		f, err := os.Create(name)
		if err != nil {
			return err
		}
		return pprof.StartCPUProfile(f)
	case "heap":
		pprof.StopCPUProfile()
		f, err := os.Create(name)
		if err != nil {
			return err
		}
		err = pprof.WriteHeapProfile(f)
		return errors.Join(err, f.Close())
	}
	return nil
}

// measure sets r's CPU time and memory to those of this process.
func (r *report) measure() error {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return err
	}
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return err
	}
	r.CPU = time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	r.Resident, err = statusBytes(string(status), "VmRSS:")
	if err != nil {
		return err
	}
	r.Peak, err = statusBytes(string(status), "VmHWM:")
	return err
}

// statusBytes returns a field of /proc/self/status, converted from KiB to bytes.
func statusBytes(status, field string) (float64, error) {
	_, rest, _ := strings.Cut(status, field)
	var kibibytes float64
	_, err := fmt.Sscan(rest, &kibibytes)
	return kibibytes * 1024, err
}

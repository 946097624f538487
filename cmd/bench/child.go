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

// childVariable names the peer that a process is to be the server of.
const childVariable = "WINNOW_BENCH_SERVER"

// A report is a child's answer to each line of its input, and its first output.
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
	web, webErr := net.Listen("tcp", "127.0.0.1:0")
	text, textErr := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(webErr, textErr); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(context.Background())
	go func() {
		var err error
		for lines, more := bufio.NewScanner(in), true; more && err == nil; more = lines.Scan() {
			r := report{Web: web.Addr().String(), Text: text.Addr().String()}
			err = errors.Join(obey(lines.Text()), r.measure())
			if err == nil {
				err = json.NewEncoder(out).Encode(r)
			}
		}
		stop(err)
	}()
	err := p.serve(ctx, dir, web, text)
	if cause := context.Cause(ctx); !errors.Is(cause, context.Canceled) {
		return errors.Join(err, cause)
	}
	return err
}

func obey(line string) error {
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
		return errors.Join(pprof.WriteHeapProfile(f), f.Close())
	}
	return nil
}

func (r *report) measure() error {
	var usage syscall.Rusage
	status, err := os.ReadFile("/proc/self/status")
	err = errors.Join(err, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	r.CPU = time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	for name, bytes := range map[string]*float64{"VmRSS:": &r.Resident, "VmHWM:": &r.Peak} {
		_, rest, _ := strings.Cut(string(status), name)
		_, scanErr := fmt.Sscan(rest, bytes)
		*bytes = *bytes * 1024
		err = errors.Join(err, scanErr)
	}
	return err
}

package exporter

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/natefinch/atomic"
)

// ToFile makes what write produces appear under a name whole, or not at all.
func ToFile(name string, write func(io.Writer) error) error {
	// A rename would put a file in the place of a device, a pipe or a symbolic link.
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	r, w := io.Pipe()
	saved := make(chan error)
	go func() {
		err := atomic.WriteFile(name, r)
		r.CloseWithError(err)
		saved <- err
	}()
	err := write(w)
	w.CloseWithError(err)
	return cmp.Or(err, <-saved)
}

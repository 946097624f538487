package exporter

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/natefinch/atomic"
)

// ToFile saves the output of write under a name. The file appears whole or not at all.
func ToFile(name string, write func(io.Writer) error) error {
	// A rename would replace a device, a pipe or a symbolic link with a regular file. So the
	// first two are written directly, and a link is followed.
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		err = write(file)
		return errors.Join(err, file.Close())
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
	saveErr := <-saved
	return cmp.Or(err, saveErr)
}

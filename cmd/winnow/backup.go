package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server/repo"
)

func backupCommand() *cobra.Command {
	var server endpoint
	c := &cobra.Command{
		Use:     "backup DIR",
		Short:   "Copy a running server's data into a new data folder",
		Example: "  winnow backup monday\n  winnow serve --data monday",
		Args:    cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			dir, err := vacant(args[0])
			if err != nil {
				return err
			}
			backup, err := server.do(c.Context(), http.MethodGet, "v1/backup", nil, nil)
			if err != nil {
				return err
			}
			defer backup.Body.Close()
			clock, err := install(dir, backup.Body)
			if err != nil {
				return fmt.Errorf("cannot back up into %s: %w", args[0], err)
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "{\"clock\":%d}\n", clock)
			return err
		},
	}
	server.declareHTTP(c)
	return c
}

// vacant returns the real path of a folder that is empty or does not exist.
func vacant(name string) (string, error) {
	if name == "" {
		return "", errors.New("the name of the folder is empty")
	}
	entries, err := os.ReadDir(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return filepath.Abs(name)
	case err != nil:
		return "", err
	case len(entries) > 0:
		return "", fmt.Errorf("%s is not empty; name a new folder", name)
	}
	name, err = filepath.Abs(name)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(name)
}

// install unpacks beside dir and then renames, so that dir is whole if it is there.
func install(dir string, backup io.Reader) (repo.Clock, error) {
	partial, err := os.MkdirTemp(filepath.Dir(dir), filepath.Base(dir)+".partial-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(partial)
	clock, err := repo.Unpack(partial, backup)
	if err != nil {
		return 0, err
	}
	// Rename replaces no folder, and Remove takes only one that is still empty.
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		if err := os.Remove(dir); err != nil {
			return 0, err
		}
	}
	if err := os.Rename(partial, dir); err != nil {
		return 0, err
	}
	parent, err := vfs.Default.OpenDir(filepath.Dir(dir)) // whose Sync works on Windows too
	if err != nil {
		return 0, err
	}
	return clock, errors.Join(parent.Sync(), parent.Close())
}

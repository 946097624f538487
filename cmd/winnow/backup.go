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
			dir, err := resolveEmptyFolder(args[0])
			if err != nil {
				return err
			}
			backup, err := server.do(c.Context(), http.MethodGet, "v1/backup", nil, nil)
			if err != nil {
				return err
			}
			defer backup.Body.Close()
			clock, err := unpackBackup(dir, backup.Body)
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

// resolveEmptyFolder returns the real path of a folder that is empty or does not exist.
func resolveEmptyFolder(name string) (string, error) {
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

// unpackBackup unpacks a backup beside dir and then renames it, so that dir never holds a
// partial backup.
func unpackBackup(dir string, backup io.Reader) (repo.Clock, error) {
	partial, err := os.MkdirTemp(filepath.Dir(dir), filepath.Base(dir)+".partial-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(partial)
	clock, err := repo.Unpack(partial, backup)
	if err != nil {
		return 0, err
	}
	// Rename cannot replace a folder. Remove is safe, because it fails unless the folder is still empty.
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		if err := os.Remove(dir); err != nil {
			return 0, err
		}
	}
	if err := os.Rename(partial, dir); err != nil {
		return 0, err
	}
	// Pebble's vfs can sync a folder on Windows too.
	parent, err := vfs.Default.OpenDir(filepath.Dir(dir))
	if err != nil {
		return 0, err
	}
	syncErr := parent.Sync()
	return clock, errors.Join(syncErr, parent.Close())
}

package exporter

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

func TestAFileAppearsWholeOrNotAtAll(t *testing.T) {
	folder := t.TempDir()
	name := filepath.Join(folder, "out.json")
	broken := errors.New("broken")
	for _, step := range []struct {
		text, want string
		failure    error
	}{{"half", "", broken}, {"first", "first", nil}, {"half", "first", broken}, {"second", "second", nil}} {
		err := ToFile(name, func(w io.Writer) error {
			_, err := io.WriteString(w, step.text)
			return errors.Join(err, step.failure)
		})
		got, _ := os.ReadFile(name)
		files, _ := os.ReadDir(folder)
		if !errors.Is(err, step.failure) || string(got) != step.want || len(files) != min(1, len(step.want)) {
			t.Errorf("after %+v: error %v, content %q, files %v", step, err, got, files)
		}
	}
}

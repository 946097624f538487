package textfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/transform"
)

// A File is text that can be read again. It is not for concurrent use.
type File struct {
	// Size is the number of bytes as saved.
	Size int64
	// Guess describes the encoding if it had to be inferred.
	Guess string
	// Progress, if not nil, is told how many bytes of Size a reading has reached.
	Progress func(bytes int64)

	file    *os.File
	spooled bool
	decoder func() transform.Transformer
}

// Open opens a file. An empty encoding is found from the content.
func Open(ctx context.Context, name, encoding string) (*File, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		return (&File{file: file, Size: info.Size()}).prepare(ctx, encoding)
	}
	defer file.Close()
	if err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a folder, not a file", name)
	}
	defer context.AfterFunc(ctx, func() { _ = file.Close() })() // ends a read of a pipe
	return Spool(ctx, file, encoding)
}

// Spool is Open for a stream, which it copies to a temporary file.
func Spool(ctx context.Context, r io.Reader, encoding string) (*File, error) {
	file, err := os.CreateTemp("", "winnow-import-")
	if err != nil {
		return nil, fmt.Errorf("cannot keep a copy of the input: %w", err)
	}
	// Where an open file can be unlinked, not even a kill leaves the copy behind.
	f := &File{file: file, spooled: os.Remove(file.Name()) != nil}
	f.Size, err = io.Copy(file, r)
	if err != nil {
		f.Close()
		return nil, err
	}
	return f.prepare(ctx, encoding)
}

func (f *File) prepare(ctx context.Context, encoding string) (*File, error) {
	if err := f.chooseDecoder(ctx, encoding); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Close releases the file and any temporary copy.
func (f *File) Close() {
	_ = f.file.Close() // nothing that was written to it is needed any more
	if f.spooled {
		_ = os.Remove(f.file.Name())
	}
}

// Text reads the file from its start, until ctx ends.
func (f *File) Text(ctx context.Context) *Reader {
	return &Reader{text: transform.NewReader(f.saved(ctx), f.decoder())}
}

func (f *File) saved(ctx context.Context) io.Reader { return &savedBytes{File: f, ctx: ctx} }

type savedBytes struct {
	*File
	ctx    context.Context
	offset int64
}

func (s *savedBytes) Read(p []byte) (int, error) {
	if s.ctx.Err() != nil {
		return 0, context.Cause(s.ctx)
	} else if s.offset == s.Size {
		return 0, io.EOF
	}
	n, err := s.file.ReadAt(p[:min(int64(len(p)), s.Size-s.offset)], s.offset)
	s.offset += int64(n)
	if s.Progress != nil {
		s.Progress(s.offset)
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("%s became shorter while it was being read", s.file.Name())
	}
	return n, err
}

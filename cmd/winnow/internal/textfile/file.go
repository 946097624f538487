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
	// Progress, if not nil, is called with the number of saved bytes that a pass has read.
	Progress func(bytes int64)

	file          *os.File
	removeOnClose bool
	decoder       func() transform.Transformer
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
	// Closing the file interrupts a read that is blocked on a pipe.
	stop := context.AfterFunc(ctx, func() { _ = file.Close() })
	defer stop()
	return Spool(ctx, file, encoding)
}

// Spool is Open for a stream, which it copies to a temporary file.
func Spool(ctx context.Context, r io.Reader, encoding string) (*File, error) {
	file, err := os.CreateTemp("", "winnow-import-")
	if err != nil {
		return nil, fmt.Errorf("cannot keep a copy of the input: %w", err)
	}
	// Where an open file can be unlinked, not even a kill leaves the copy behind.
	unlinkErr := os.Remove(file.Name())
	f := &File{file: file, removeOnClose: unlinkErr != nil}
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
	_ = f.file.Close() // An error does not matter, since nothing written to it is needed again.
	if f.removeOnClose {
		_ = os.Remove(f.file.Name())
	}
}

// Text reads the file from its start, until ctx ends.
func (f *File) Text(ctx context.Context) *Reader {
	return &Reader{text: transform.NewReader(f.rawReader(ctx), f.decoder())}
}

func (f *File) rawReader(ctx context.Context) io.Reader { return &rawReader{File: f, ctx: ctx} }

// A rawReader reads a file's bytes as they were saved, without decoding them.
type rawReader struct {
	*File
	ctx    context.Context
	offset int64
}

func (r *rawReader) Read(p []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, context.Cause(r.ctx)
	}
	if r.offset == r.Size {
		return 0, io.EOF
	}
	n, err := r.file.ReadAt(p[:min(int64(len(p)), r.Size-r.offset)], r.offset)
	r.offset += int64(n)
	if r.Progress != nil {
		r.Progress(r.offset)
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("%s became shorter while it was being read", r.file.Name())
	}
	return n, err
}

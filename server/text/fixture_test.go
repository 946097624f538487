package text_test

import (
	"bufio"
	"context"
	"flag"
	"io"
	"log/slog"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "6")
}

func TestMain(m *testing.M) {
	// Fuzzing leaves the goroutine that waits for an interrupt.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

// In requests and replies, @7 is the GUID with serial 7 in a predictable
// repository, @@7 is the same in the database with the next id, and T0 is the
// first second of 1970.
var shortGUID = regexp.MustCompile(`@@?\d+`)

const epoch = "1970-01-01T00:00:00"

func expand(request string) string {
	if !strings.Contains(request, "@") && !strings.Contains(request, "T0.") {
		return request
	}
	return shortGUID.ReplaceAllStringFunc(strings.ReplaceAll(request, "T0.", epoch+"."), func(short string) string {
		serial, _ := strconv.ParseUint(strings.TrimLeft(short, "@"), 10, 64)
		return repo.NewGUID(0x123455+uint64(strings.Count(short, "@")), serial).String()
	})
}

func abbreviate(reply string) string {
	const start = "000000124000345" // of both databases' GUIDs
	parts := strings.Split(strings.ReplaceAll(reply, epoch, "T0"), start)
	for i := 1; i < len(parts); i++ {
		g, _ := repo.ParseGUID(start + parts[i][:32-len(start)])
		parts[i] = strings.Repeat("@", int(g.Database()-0x123455)) + strconv.FormatUint(g.Serial(), 10) + parts[i][32-len(start):]
	}
	return strings.Join(parts, "")
}

// A tester is a test or one run of a property.
type tester interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

// A fixture is a server on a predictable tree. Any error that it logs fails the test.
type fixture struct {
	t      tester
	fs     vfs.FS
	tree   *tree.Tree
	server *text.Server
}

func open(t tester) *fixture { return openOn(t, vfs.NewMem()) }

func openOn(t tester, fs vfs.FS) *fixture {
	f := &fixture{t: t, fs: fs}
	f.start()
	t.Cleanup(func() { f.must(f.tree.Close()) })
	return f
}

type failingLog struct{ t tester }

func (l failingLog) Write(line []byte) (int, error) {
	l.t.Errorf("the server logged %s", line)
	return len(line), nil
}

func (f *fixture) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(failingLog{f.t}, &slog.HandlerOptions{Level: slog.LevelError}))
}

func (f *fixture) start() {
	var err error
	f.tree, err = tree.Open("data", repo.Options{FS: f.fs, Predictable: true, Logger: f.logger()})
	f.must(err)
	f.server = text.NewServer(f.tree, f.logger(), "test")
}

func (f *fixture) restart() {
	f.must(f.tree.Close())
	f.start()
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatalf("%v", err)
	}
}

// serve returns what a connection with this input is sent, byte for byte.
func (f *fixture) serve(input string) string {
	f.t.Helper()
	var out strings.Builder
	f.must(f.server.Serve(f.t.Context(), "test", strings.NewReader(input), &out))
	return out.String()
}

// pipeline sends all requests on one connection without waiting for replies.
func (f *fixture) pipeline(requests ...string) []string {
	f.t.Helper()
	replies := strings.Split(abbreviate(f.serve(expand(strings.Join(requests, "\n")))), "\n")
	if len(replies) != len(requests)+1 {
		f.t.Fatalf("%d requests from %.100s on got %d replies: %.200q", len(requests), requests[0], len(replies)-1, replies)
	}
	return replies[:len(requests)]
}

func (f *fixture) ask(request string) string {
	f.t.Helper()
	return f.pipeline(request)[0]
}

// load sends requests that must succeed.
func (f *fixture) load(requests ...string) {
	f.t.Helper()
	for i, reply := range f.pipeline(requests...) {
		if !strings.HasPrefix(reply, "ok") {
			f.t.Fatalf("%.200s: %s", requests[i], reply)
		}
	}
}

func (f *fixture) expect(request, want string) {
	f.t.Helper()
	if got := f.ask(request); !replyMatches(got, want) {
		f.t.Errorf("%.300s\n got %.600s\nwant %.600s", request, got, want)
	}
}

// replyMatches compares replies. In the wanted one, … stands for any text, and an
// error may leave out its message.
func replyMatches(got, want string) bool {
	if strings.HasPrefix(want, "error") && !strings.Contains(want, "…") {
		return got == want || strings.HasPrefix(got, want+` "`)
	}
	if !strings.Contains(want, "…") {
		return got == want
	}
	return regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), "…", ".*") + "$").MatchString(got)
}

// numbered returns a format filled in with each of 0 to n-1.
func numbered(n int, format string) []string {
	lines := make([]string, n)
	for i := range lines {
		lines[i] = strings.ReplaceAll(format, "#", strconv.Itoa(i))
	}
	return lines
}

// A connection has no buffers: the server sends only as much as the test takes.
type connection struct {
	*fixture
	requests *io.PipeWriter
	replies  *bufio.Reader
	hangUp   func()
	ended    chan error
}

func (f *fixture) connect() *connection {
	in, requests := io.Pipe()
	replies, out := io.Pipe()
	ctx, cancel := context.WithCancel(context.Background())
	c := &connection{fixture: f, requests: requests, replies: bufio.NewReader(replies), ended: make(chan error, 1)}
	c.hangUp = func() {
		_ = requests.Close()
		_ = replies.Close()
	}
	go func() {
		c.ended <- f.server.Serve(ctx, "10.0.0.1:4000", in, out)
		close(c.ended)
	}()
	f.t.Cleanup(func() {
		cancel()
		c.hangUp()
		_ = <-c.ended //nolint:staticcheck // The error only reports the hang-up.
	})
	return c
}

// send returns once the server has parsed the requests.
func (c *connection) send(requests ...string) {
	c.t.Helper()
	// The server takes the blank line only when it is done with what came before.
	for _, part := range []string{expand(strings.Join(requests, "\n")) + "\n", "\n"} {
		_, err := io.WriteString(c.requests, part)
		c.must(err)
	}
}

func (c *connection) awaitFirstByte() {
	c.t.Helper()
	_, err := c.replies.Peek(1)
	c.must(err)
}

func (c *connection) receive() string {
	c.t.Helper()
	line, err := c.replies.ReadString('\n')
	c.must(err)
	return abbreviate(strings.TrimSuffix(line, "\n"))
}

func (c *connection) expectNext(want string) {
	c.t.Helper()
	if got := c.receive(); !replyMatches(got, want) {
		c.t.Errorf("got %.300s, want %.300s", got, want)
	}
}

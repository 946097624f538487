package cluster

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// A replica follows a master over the text protocol.
type replica struct {
	*Node
	// masterIsGraphd is set if the master has rejected Winnow's extension of the handshake. Such
	// a master knows no checksums, and sends nothing while it is idle.
	masterIsGraphd bool
	// checkMaster is set if the last session ended because the link to the writer failed. The
	// next handshake then asks the master to check that it can reach the writer.
	checkMaster bool
	// masterBehind is set if the master is a copy too, and last reported that it is not ready.
	masterBehind bool
}

var (
	errLinkFailed = errors.New("the connection to the write master has failed")
	// Node.Ready puts "the server is behind: " before this message.
	errMasterBehind = errors.New("so is its master")
)

func (r *replica) follow(ctx context.Context) error {
	err := r.runSession(ctx)
	if errors.Is(err, protocol.Syntax) && !r.masterIsGraphd {
		r.masterIsGraphd = true
		err = r.runSession(ctx)
	}
	// The master answers Mismatch if it has another history, and Semantic if it has a shorter one.
	if errors.Is(err, protocol.Mismatch) || errors.Is(err, protocol.Semantic) || errors.Is(err, errDiverged) {
		err = r.rebuild(ctx)
		if err == nil {
			err = r.runSession(ctx)
		}
	}
	r.masterIsGraphd = false
	r.checkMaster = errors.Is(err, errLinkFailed)
	return fmt.Errorf("the master %s: %w", r.options.ReplicaOf, err)
}

// idleTimeoutReader fails a read if no byte arrives for peerTimeout.
type idleTimeoutReader struct{ net.Conn }

func (c idleTimeoutReader) Read(b []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(peerTimeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(b)
}

// runSession follows the master for as long as one connection lasts.
func (r *replica) runSession(ctx context.Context) (err error) {
	conn, err := r.dial(ctx, urlOf(r.options.ReplicaOf))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	var tasks sync.WaitGroup
	defer func() {
		cancel(err)
		tasks.Wait()
		r.updateState(func(s *nodeState) {
			s.MasterPeer = ""
			s.MasterLocal = ""
		})
		// Report the first cause, not the read error that closing the connection has produced.
		err = context.Cause(ctx)
	}()

	in := bufio.NewReaderSize(idleTimeoutReader{conn}, 256<<10)
	start, writeURL, err := r.handshake(conn, in)
	if err != nil {
		return err
	}
	r.updateState(func(s *nodeState) {
		s.MasterPeer = conn.RemoteAddr().String()
		s.MasterLocal = conn.LocalAddr().String()
		s.WriteURL = cmp.Or(urlOf(writeURL), s.MasterURL)
		s.attempted = true
		s.followErr = nil
	})
	tasks.Go(func() {
		// The writer may have moved, and only a new handshake tells where to.
		if err := r.awaitLinkFailure(ctx); err == nil {
			cancel(errLinkFailed)
		}
	})
	if r.masterIsGraphd {
		tasks.Go(func() { r.simulateHeartbeats(ctx, conn) })
	}
	return r.receive(ctx, in, &batch{start: start})
}

// awaitLinkFailure waits until there is a link to the writer, and then until that link has ended.
func (r *replica) awaitLinkFailure(ctx context.Context) error {
	linked, _ := r.awaitState(ctx, func(s nodeState) bool { return s.link != nil })
	_, err := r.awaitState(ctx, func(s nodeState) bool { return s.link != linked.link })
	return err
}

// simulateHeartbeats keeps the copy ready, and reads from timing out, for a master that sends no
// heartbeats.
func (r *replica) simulateHeartbeats(ctx context.Context, conn net.Conn) {
	r.markCurrent()
	for sleep(ctx, time.Second) {
		// If the connection is broken, the next read reports it.
		_ = conn.SetReadDeadline(time.Now().Add(peerTimeout))
		r.markCurrent()
	}
}

// handshake asks the master for the commits after the end of the copy. It returns the copy's
// clock, and the writer's address, which is empty if the master is the writer.
func (r *replica) handshake(conn net.Conn, in *bufio.Reader) (start repo.Clock, writeURL string, _ error) {
	local, err := text.HistoryOf(r.Snapshot().View())
	if err != nil {
		return 0, "", err
	}
	options := fmt.Sprintf("version=1 start-id=%d", local.Clock)
	if !r.masterIsGraphd {
		options += fmt.Sprintf(` history="%x.%x"`, local.Database, local.Checksum)
	}
	if r.checkMaster {
		options += " check-master"
	}
	_, _ = fmt.Fprintf(conn, "replica (%s)\n", options) // If this fails, so does the read.
	line, err := in.ReadString('\n')
	if err != nil {
		return 0, "", fmt.Errorf("it does not answer; if it speaks TLS, start its address with tls://: %w", err)
	}
	// graphd answers rok ("1" "URL"), where Winnow answers ok (version=1 master="URL").
	answer, err := parseReply(strings.TrimPrefix(line, "r"))
	if err != nil {
		return 0, "", withAdvice(err)
	}
	if answer.refusal != nil {
		return 0, "", withAdvice(answer.refusal)
	}
	err = protocol.Catch(func() { writeURL = parseHandshakeReply(answer.body) })
	return local.Clock, writeURL, err
}

// parseHandshakeReply returns the writer's address. It must run under protocol.Catch.
func parseHandshakeReply(body string) string {
	l := protocol.NewLexer(body, 1)
	value := func(name string) string {
		if l.Peek().Keyword() == name {
			l.Next()
			l.Expect("=")
		}
		return l.Word("the " + name).Text
	}
	l.Expect("(")
	if value("version") != "1" {
		protocol.Check(errors.New("it speaks another version of the protocol than 1"))
	}
	return value("master")
}

// receive copies the commits that the master sends. Lines that have already arrived share a batch.
func (r *replica) receive(ctx context.Context, in *bufio.Reader, b *batch) error {
	for {
		line, err := in.ReadString('\n')
		if err != nil {
			return err
		}
		if err := protocol.Catch(func() { r.consume(ctx, line, b) }); err != nil {
			return fmt.Errorf("it has sent %.60q: %w", line, err)
		}
		if b.bytes < maxBatchBytes && hasBufferedLine(in) {
			continue
		}
		if err := r.flush(ctx, b); err != nil {
			return err
		}
		if r.masterBehind {
			r.updateState(func(s *nodeState) {
				s.readyUntil = time.Time{}
				s.followErr = errMasterBehind
			})
		} else if r.Lag() == 0 {
			r.markCurrent()
		}
	}
}

func hasBufferedLine(in *bufio.Reader) bool {
	buffered, _ := in.Peek(in.Buffered()) // Peeking at buffered bytes never fails.
	return bytes.ContainsRune(buffered, '\n')
}

// consume adds the tuples of one line from the master to a batch. It must run under protocol.Catch.
func (r *replica) consume(ctx context.Context, line string, b *batch) {
	l := protocol.NewLexer(line, 1)
	verb := l.Next()
	if verb.Keyword() != "replica-write" && verb.Keyword() != "restore" {
		l.Fail(protocol.Semantics, verb, "expected replica-write")
	}
	dateline, behind := parseModifiers(&l)
	r.masterBehind = behind
	l.Expect("(")
	if verb.Keyword() == "restore" {
		if version := l.Next(); version.Text != "6" {
			l.Fail(protocol.Semantics, verb, `expected tuples of version "6"`)
		}
	}
	// graphd puts the start and the end of the range before the tuples. Its first range can
	// overlap the copy, so each range starts a new batch.
	if !l.Peek().Is("(") && !l.Peek().Is(")") {
		protocol.Check(r.flush(ctx, b))
		b.start = repo.Clock(l.Number())
		_ = l.Number()
	}
	b.parseTuples(&l)
	l.Expect(")")
	if dateline != (repo.GUID{}) {
		b.database = dateline.Database()
		r.sourceClock.Store(dateline.Serial())
	} else if b.start == 0 && len(b.tuples) > 0 {
		b.database = b.tuples[0].GUID.Database()
	}
}

// parseModifiers reads the name=value pairs after a verb. The dateline is zero if it is missing or
// malformed.
func parseModifiers(l *protocol.Lexer) (dateline repo.GUID, behind bool) {
	for l.Peek().Kind == protocol.Atom {
		name := l.Next()
		l.Expect("=")
		value := l.Next()
		switch name.Keyword() {
		case "dateline":
			dateline, _ = repo.ParseGUID(value.Text)
		case "behind":
			behind = true
		}
	}
	return dateline, behind
}

// catchUp relays a request that writes nothing. Like any relayed request, it finishes once the
// copy has reached the writer's dateline.
func (r *replica) catchUp(ctx context.Context) error {
	relayed := r.Relay(ctx, func() string { return `sync dateline="" ()` })
	select {
	case <-relayed.Done:
		return relayed.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

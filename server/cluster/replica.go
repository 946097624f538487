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
	// plain says that the master is no Winnow: it knows no checksums, and says nothing
	// while it is idle.
	plain bool
	// doubtful says that the link to the write master has failed since the last attempt.
	doubtful bool
	// masterBehind says that the master is a copy too, and by its last word not ready.
	masterBehind bool
}

var (
	errLinkFailed   = errors.New("the connection to the write master has failed")
	errMasterBehind = errors.New("so is its master")
)

func (r *replica) follow(ctx context.Context) error {
	err := r.session(ctx)
	if errors.Is(err, protocol.Syntax) && !r.plain {
		r.plain = true
		err = r.session(ctx)
	}
	if errors.Is(err, protocol.Mismatch) || errors.Is(err, protocol.Semantic) || errors.Is(err, errDiverged) {
		err = r.rebuild(ctx)
		if err == nil {
			err = r.session(ctx)
		}
	}
	r.plain = false
	r.doubtful = errors.Is(err, errLinkFailed)
	return fmt.Errorf("the master %s: %w", r.options.ReplicaOf, err)
}

// idleReader fails when nothing at all has come for too long.
type idleReader struct{ net.Conn }

func (c idleReader) Read(b []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(silence)); err != nil {
		return 0, err
	}
	return c.Conn.Read(b)
}

// session follows the master for as long as one connection lasts.
func (r *replica) session(ctx context.Context) (err error) {
	conn, err := r.dial(ctx, urlOf(r.options.ReplicaOf))
	if err != nil {
		return err
	}
	ctx, end := context.WithCancelCause(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	var tasks sync.WaitGroup
	defer func() {
		end(err)
		tasks.Wait()
		r.update(func(s *standing) {
			s.MasterPeer = ""
			s.MasterLocal = ""
		})
		err = context.Cause(ctx)
	}()
	in := bufio.NewReaderSize(idleReader{conn}, 256<<10)
	start, writeURL, err := r.greet(conn, in)
	if err != nil {
		return err
	}
	r.update(func(s *standing) {
		s.MasterPeer = conn.RemoteAddr().String()
		s.MasterLocal = conn.LocalAddr().String()
		s.WriteURL = cmp.Or(urlOf(writeURL), s.MasterURL)
		s.tried = true
		s.trouble = nil
	})
	tasks.Go(func() {
		linked, _ := r.until(ctx, func(s standing) bool { return s.link != nil })
		if _, err := r.until(ctx, func(s standing) bool { return s.link != linked.link }); err == nil {
			end(errLinkFailed)
		}
	})
	if r.plain {
		tasks.Go(func() {
			for r.noteCurrent(); pause(ctx, time.Second); r.noteCurrent() {
				_ = conn.SetReadDeadline(time.Now().Add(silence)) // or else a read fails
			}
		})
	}
	return r.receive(ctx, in, &stretch{start: start})
}

// greet asks for what follows the copy, and returns where writes are to go.
func (r *replica) greet(conn net.Conn, in *bufio.Reader) (start repo.Clock, writeURL string, _ error) {
	own, err := text.HistoryOf(r.Snapshot().View())
	if err != nil {
		return 0, "", err
	}
	options := fmt.Sprintf("version=1 start-id=%d", own.Clock)
	if !r.plain {
		options += fmt.Sprintf(` history="%x.%x"`, own.Database, own.Checksum)
	}
	if r.doubtful {
		options += " check-master"
	}
	_, _ = fmt.Fprintf(conn, "replica (%s)\n", options) // or else the read fails
	line, err := in.ReadString('\n')
	if err != nil {
		return 0, "", fmt.Errorf("it does not answer; if it speaks TLS, start its address with tls://: %w", err)
	}
	// graphd's form is rok ("1" "URL").
	answer, err := parseReply(strings.TrimPrefix(line, "r"))
	err = cmp.Or(err, answer.refusal)
	if err != nil {
		return 0, "", withAdvice(err)
	}
	return own.Clock, writeURL, protocol.Catch(func() {
		l := protocol.NewLexer(answer.body, 1)
		value := func(name string) protocol.Token {
			if l.Peek().Keyword() == name {
				l.Next()
				l.Expect("=")
			}
			return l.Word("the " + name)
		}
		l.Expect("(")
		if value("version").Text != "1" {
			protocol.Check(errors.New("it speaks another version of the protocol than 1"))
		}
		writeURL = value("master").Text
	})
}

func (r *replica) receive(ctx context.Context, in *bufio.Reader, s *stretch) error {
	for {
		line, err := in.ReadString('\n')
		if err != nil {
			return err
		}
		if err := protocol.Catch(func() { r.take(ctx, line, s) }); err != nil {
			return fmt.Errorf("it has sent %.60q: %w", line, err)
		}
		if more, _ := in.Peek(in.Buffered()); s.bytes < copyBytes && bytes.ContainsRune(more, '\n') {
			continue
		}
		if err := r.copy(ctx, s); err != nil {
			return err
		}
		if r.masterBehind {
			r.update(func(s *standing) {
				s.freshUntil = time.Time{}
				s.trouble = errMasterBehind
			})
		} else if r.Lag() == 0 {
			r.noteCurrent()
		}
	}
}

// take adds a request of the master's to a stretch.
func (r *replica) take(ctx context.Context, line string, s *stretch) {
	l := protocol.NewLexer(line, 1)
	verb, dateline := l.Next(), repo.GUID{}
	if verb.Keyword() != "replica-write" && verb.Keyword() != "restore" {
		l.Fail(protocol.Semantics, verb, "expected replica-write")
	}
	for r.masterBehind = false; l.Peek().Kind == protocol.Atom; {
		name, _, value := l.Next(), l.Expect("="), l.Next()
		switch name.Keyword() {
		case "dateline":
			dateline, _ = repo.ParseGUID(value.Text) // one that it cannot read says nothing
		case "behind":
			r.masterBehind = true
		}
	}
	// graphd says where the tuples belong, and at first repeats some.
	l.Expect("(")
	if verb.Keyword() == "restore" && l.Next().Text != "6" {
		l.Fail(protocol.Semantics, verb, `expected tuples of version "6"`)
	}
	if !l.Peek().Is("(") && !l.Peek().Is(")") {
		protocol.Check(r.copy(ctx, s))
		s.start = repo.Clock(l.Number())
		_ = l.Number()
	}
	s.read(&l)
	l.Expect(")")
	if dateline != (repo.GUID{}) {
		s.database = dateline.Database()
		r.ahead.Store(dateline.Serial())
	} else if s.start == 0 && len(s.tuples) > 0 {
		s.database = s.tuples[0].GUID.Database()
	}
}

func (r *replica) catchUp(ctx context.Context) error {
	relayed := r.Relay(ctx, func() string { return `sync dateline="" ()` })
	select {
	case <-relayed.Done:
		return relayed.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

package text_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
)

// loadLarge writes rows that make a reply of several buffers, and returns the read.
func (f *fixture) loadLarge() (read string) {
	f.load(numbered(1000, `write (name="#" value="`+strings.Repeat("v", 400)+`")`)...)
	return "read id=large (result=((name value)))"
}

// loadEndless returns a template that would take years: each level ranks its
// links by the level below, which leads to the two hubs in turn.
func (f *fixture) loadEndless() string {
	requests := []string{"write ()", "write ()"}
	for i := range 28 {
		requests = append(requests, fmt.Sprintf("write (left=@%d right=@%d)", i/14, i%2))
	}
	f.load(requests...)
	return "(sort=$v result=guid " + strings.Repeat("(<-left right->(", 20) + "$v=name" + strings.Repeat("))", 20) + ")"
}

func TestALargeReplyStreamsAndCanBeCancelled(t *testing.T) {
	f := open(t)
	read := f.loadLarge()
	whole := f.ask(read)
	if rows := strings.Count(whole, `v")`); rows != 1000 {
		t.Fatalf("the reply has %d rows", rows)
	}
	c := f.connect()
	c.send(read)
	c.awaitFirstByte()
	c.send("cancel id=large", "sync ()")
	cut := c.receive()
	if len(cut) > len(whole)/2 || !strings.HasPrefix(whole, strings.TrimRight(cut, ")")) || strings.Count(cut, "(") != strings.Count(cut, ")") {
		t.Errorf("of %d bytes, %d were sent, which end in %q", len(whole), len(cut), cut[len(cut)-20:])
	}
	c.expectNext(`ok id="large"`)
	c.expectNext("ok 1000")
}

func TestAPeerThatHangsUpEndsItsReply(t *testing.T) {
	f := open(t)
	c := f.connect()
	c.send(f.loadLarge(), `read dateline="@5000" ()`)
	c.awaitFirstByte()
	c.hangUp()
	if err := <-c.ended; !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("the connection ended with %v", err)
	}
}

func TestCancelStopsOnlyRequestsWithItsID(t *testing.T) {
	f := open(t)
	endless := f.loadEndless()
	c := f.connect()
	release := f.holdWriter()
	defer release()
	c.send("read id=a "+endless, `write id=a (name="dropped")`, `write id=b (name="kept")`, `read id=a dateline="@900" ()`, "cancel id=a")
	release()
	for _, want := range []string{`error CANCELLED id="a"`, `error CANCELLED id="a"`, `ok id="b" (@30)`, `error CANCELLED id="a" …`, `ok id="a"`} {
		c.expectNext(want)
	}
}

func TestADatelineWaitsForOtherConnections(t *testing.T) {
	f := open(t)
	c := f.connect()
	c.send("sync ()", `read dateline="@2" (result=count)`, `read dateline="@3" ()`)
	c.expectNext("ok 0")
	f.load("write ()")
	f.load("write ()")
	c.expectNext(`ok dateline="@2" 2`)
	f.server.Drain()
	c.expectNext(`error SHUTDOWN dateline="@2"`)
}

func TestATimeoutEndsWorkAndWaiting(t *testing.T) {
	t.Parallel()
	f := open(t)
	c := f.connect()
	c.send(`read timeout=1 dateline="@900" ()`)
	f.expect("read timeout=1 "+f.loadEndless(), "error COST timeout")
	c.expectNext(`error COST dateline="@30" timeout`)
}

func TestAReplyUnderWaySurvivesAnErasure(t *testing.T) {
	f := open(t)
	read := f.loadLarge()
	want := f.ask(read)
	f.restart() // so that the rest of the reply has to come from the disk
	c := f.connect()
	c.send(read)
	c.awaitFirstByte()
	f.load(append([]string{`restore ("6" 0 0)`}, numbered(300, `write (name="new #")`)...)...)
	c.expectNext(want)
	c.send("read (result=count)")
	c.expectNext("ok 300")
}

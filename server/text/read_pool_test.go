package text_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestPipelinedReadsAreAnsweredAsIfOneByOne(t *testing.T) {
	f := open(t)
	random := rand.New(rand.NewPCG(1, 1))
	f.load(numbered(400, `write (name="row" value="# `+strings.Repeat("v", 500)+`")`)...)
	var reads []string
	for i := range 300 {
		// The mix has replies that are buffered, that are one chunk, that stream, and that fail.
		rows := []int{1, 7, 9, 120, 400}[random.IntN(5)]
		reads = append(reads, []string{
			fmt.Sprintf(`read id=r%d (name="row" sort=guid start=%d pagesize=%d result=(count (guid value)))`, i, i, rows),
			fmt.Sprintf(`read dateline="" asof=@%d (name="row" sort=-guid pagesize=%d result=((value)))`, i, rows),
			fmt.Sprintf(`read (name="nothing%d")`, i),
		}[random.IntN(3)])
	}
	for i, got := range f.pipeline(reads...) {
		if want := f.ask(reads[i]); got != want {
			t.Fatalf("%s got %d bytes, %.100s, and alone %d bytes, %.100s", reads[i], len(got), got, len(want), want)
		}
	}
}

// sendBehindStalledReply sends reads behind a large reply that is not being received, so
// that the read pool evaluates them.
func (f *fixture) sendBehindStalledReply(large string, reads ...string) *connection {
	c := f.connect()
	c.send(large)
	c.awaitFirstByte()
	c.send(append([]string{"sync ()"}, reads...)...)
	return c
}

func TestAPooledReadCanBeCancelled(t *testing.T) {
	f := open(t)
	endless := f.loadEndless()
	large := f.loadLarge()
	whole := f.ask(large)
	c := f.sendBehindStalledReply(large, "read id=a (guid=@0 result=guid)", "read id=a (result=((name value)))", "read id=a "+endless, "read (guid=@1 result=guid)")
	c.send("cancel id=a")
	if got := c.receive(); got != whole {
		t.Errorf("the first reply has %d of %d bytes", len(got), len(whole))
	}
	for _, want := range []string{"ok …", `error CANCELLED id="a" …`, `error CANCELLED id="a" …`, `error CANCELLED id="a" …`, "ok @1", `ok id="a"`} {
		c.expectNext(want)
	}
}

func TestAPeerThatHangsUpEndsItsPooledReads(t *testing.T) {
	f := open(t)
	endless := f.loadEndless()
	large := f.loadLarge()
	c := f.sendBehindStalledReply(large, large, "read "+endless, large)
	c.hangUp()
	if err := <-c.ended; !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("the connection ended with %v", err)
	}
}

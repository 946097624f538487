package tree_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func (f fixture) submit(client string, seq, after uint64, form string) live.Commit {
	return f.WriteOnce(f.t.Context(), f.parse("%s", form), wire.Once{Client: client, Seq: seq, After: after}, nil)
}

// answerOf returns a commit's clock, or the code and the message of its refusal.
func answerOf(c live.Commit) string {
	clock, err := c.Wait()
	if err != nil {
		return fmt.Sprintf("%s: %v", wire.ErrorOf(err).Code, err)
	}
	return fmt.Sprint("clock ", clock)
}

func (f fixture) expectAnswer(c live.Commit, prefix string) string {
	f.t.Helper()
	got := answerOf(c)
	if !strings.HasPrefix(got, prefix) {
		f.t.Fatalf("the answer is %q, want %q", got, prefix)
	}
	return got
}

const addOne = `{"n":{"$inc":1}}`

func TestEveryEarlierWriteHasTheSameAnswerAgain(t *testing.T) {
	fs := vfs.NewCrashableMem()
	f := openOn(t, fs, 0)
	f.put(`{"text":"x"}`)
	kinds := []struct{ form, answer string }{
		{addOne, "clock"}, {`{"a":1,"n":{"$inc":1},"text":{"$inc":1}}`, "bad_write"}, {`{"n":{"$inc":1,"$if":0}}`, "conflict"}, {`{}`, "clock"},
	}
	// All at once, so that the copies meet outcomes that are not on disk yet.
	var firsts, copies []live.Commit
	for i := range uint64(40) {
		firsts = append(firsts, f.submit("c", 3*i+1, 0, kinds[i%4].form))
		f.submit("other", i+1, 0, `{"other":{"$inc":1}}`)
	}
	for i := range uint64(40) {
		copies = append(copies, f.submit("c", 3*i+1, 0, addOne))
	}
	var answers []string
	for i, first := range firsts {
		answers = append(answers, f.expectAnswer(first, kinds[i%4].answer))
		f.expectAnswer(copies[i], answers[i])
	}

	f = openOn(t, fs.CrashClone(vfs.CrashCloneCfg{}), 0)
	clock := f.put(`{"text":1}`) // the refused writes would succeed now
	for i, want := range answers {
		f.expectAnswer(f.submit("c", uint64(3*i+1), 0, kinds[i%4].form), want)
	}
	f.expectAnswer(f.submit("c", 2, 0, addOne), "conflict: write 2 was not carried out")
	f.expect(f.Latest(), `{"a":1,"n":1,"other":1}`, `{"a":null,"n":10,"other":40}`)
	if now := f.Latest().Clock(); now != clock {
		t.Errorf("the copies moved the clock from %d to %d", clock, now)
	}
}

func TestAWriteWaitsForTheOneThatItComesAfter(t *testing.T) {
	f := open(t)
	first := f.expectAnswer(f.submit("c", 1, 0, `{"n":1}`), "clock")
	f.RefuseWrites(errors.New("read-only"))
	f.expectAnswer(f.submit("c", 1, 0, `{"n":1}`), first)
	f.expectAnswer(f.submit("c", 2, 1, `{"n":10}`), "unavailable: read-only")
	f.RefuseWrites(nil)
	f.expectAnswer(f.submit("c", 3, 2, addOne), "unavailable: write 2 has not been carried out")
	f.expectAnswer(f.submit("c", 2, 1, `{"n":10}`), "clock")
	f.expectAnswer(f.submit("c", 3, 2, addOne), "clock")
	f.expect(f.Latest(), `{"n":1}`, `{"n":11}`)
}

func TestAWriteIsAdmittedInItsTurn(t *testing.T) {
	f := open(t)
	inTurn := make(chan struct{})
	f.WriteOnce(t.Context(), graph.Write{}, wire.Once{Client: "ahead", Seq: 1}, func() error {
		<-inTurn
		return nil
	})
	var verdict error
	c := f.WriteOnce(t.Context(), f.parse(addOne), wire.Once{Client: "c", Seq: 1}, func() error { return verdict })
	verdict = &wire.Error{Code: wire.Conflict, Message: "restored meanwhile"}
	close(inTurn)
	f.expectAnswer(f.submit("c", 1, 0, addOne), f.expectAnswer(c, "conflict: restored meanwhile"))
	f.expect(f.Latest(), `{"n":1}`, `{"n":null}`)
}

func TestAViewSaysWhichWriteItReflects(t *testing.T) {
	f := open(t)
	before := f.Latest()
	f.expectAnswer(f.submit("c", 7, 0, addOne), "clock")
	between := f.Latest()
	f.expectAnswer(f.submit("c", 9, 0, `{"n":{"$if":0}}`), "conflict")
	for want, view := range map[uint64]*cache.View{0: before, 7: between, 9: f.Latest()} {
		if got, err := f.Settled(t.Context(), view, "c"); got != want || err != nil {
			t.Errorf("clock %d has settled %d, %v; want %d", view.Clock(), got, err, want)
		}
	}
}

func TestAnOutcomeFailsNoCondition(t *testing.T) {
	f := open(t)
	clock := f.put(`{"n":1}`)
	f.expectAnswer(f.submit("c", 1, 0, `{"n":{"$if":0}}`), "conflict")
	f.expectAnswer(f.submit("c", 2, 0, fmt.Sprintf(`{"$if":%d,"n":2}`, clock)), "clock")
}

package live_test

import (
	"bytes"
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	transcripts = regexp.MustCompile("(?s)```transcript\n(.*?)```")
	steps       = regexp.MustCompile(`(?m)^(\S+) (.*(?:\n .*)*)`)
)

func TestTheDocumentedConversationIsWhatHappens(t *testing.T) {
	w := newWorld(t)
	page, err := os.ReadFile("../../docs/protocol.md")
	w.must(err)
	var transcript string
	for _, block := range transcripts.FindAllSubmatch(page, -1) {
		transcript += string(block[1])
	}
	p, frames := w.connect(), 0
	tokens := map[wire.ResumeToken]wire.ResumeToken{} // the real one for each on the page
	for _, step := range steps.FindAllStringSubmatch(transcript, -1) {
		write, isWrite := strings.CutPrefix(step[2], "another client writes ")
		switch {
		case step[1] == "→":
			requests, err := wire.JSON.DecodeRequests([]byte(step[2]))
			w.must(err)
			for i := range requests {
				requests[i].Resume = tokens[requests[i].Resume]
			}
			p.send(requests...)
		case step[1] == "←":
			var want bytes.Buffer
			w.must(json.Compact(&want, []byte(step[2])))
			shown, err := wire.JSON.DecodeFrame(want.Bytes())
			w.must(err)
			frame := p.next()
			tokens[shown.Token] = frame.Token
			frame.Token = shown.Token
			if frame.Heartbeat != 0 { // the server's defaults
				frame.Heartbeat = 15 * time.Second
				frame.MaxMessage = 32 << 20
			}
			if got := wire.JSON.AppendFrame(nil, frame); !bytes.Equal(got, want.Bytes()) {
				t.Errorf("the server sends\n%s\nbut the page shows\n%s", got, &want)
			}
			frames++
		case isWrite:
			w.put("%s", write)
		case step[2] == "the client reconnects":
			p.session.Close()
			p = w.connect()
		default:
			t.Fatalf("unknown step %q", step[0])
		}
	}
	if want := bytes.Count(page, []byte("\n← ")); frames != want || frames == 0 {
		t.Errorf("%d of the page's %d frames were checked", frames, want)
	}
}

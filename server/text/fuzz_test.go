package text_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/text"
)

func FuzzParse(f *testing.F) {
	for _, s := range transcripts(f) {
		for _, e := range s.exchanges {
			f.Add(expand(e.request))
		}
	}
	f.Fuzz(func(t *testing.T, request string) {
		err := text.Parse(request)
		if fault, isBug := errors.AsType[*protocol.Fault](err); isBug {
			t.Fatalf("%v\n%s", fault, fault.Stack)
		}
		if refusal, labelled := errors.AsType[*protocol.Error](err); err != nil && (!labelled || refusal.Message == "") {
			t.Fatalf("%v lacks a label or a message", err)
		}
	})
}

// No script may run into a bug, which the server would log, or leave a repository that
// cannot be dumped and restored.
func FuzzServe(f *testing.F) {
	for _, s := range transcripts(f) {
		var script strings.Builder
		for _, e := range s.exchanges {
			script.WriteString(e.request + "\n")
		}
		f.Add(script.String())
	}
	f.Fuzz(func(t *testing.T, script string) {
		source := open(t)
		source.server.Drain() // A request must not wait for a dateline that will never come.
		source.serve("set (cost=\"dr=20000\")\n" + expand(script))
		source.server = text.NewServer(source.tree, source.logger(), "test") // without the script's settings
		dump := source.serve("dump ()")
		if got := source.serve("restore" + strings.TrimPrefix(dump, "ok") + "dump ()"); got != "ok\n"+dump {
			t.Fatalf("restoring %s gave %s", dump, got)
		}
	})
}

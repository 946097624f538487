package main

import (
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
)

func TestTheTutorialShowsRealReplies(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/batch-jobs.md")
	must(t, err)
	s, err := server.Open(server.Config{Data: t.TempDir(), Predictable: true, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer s.Close()
	exchange := regexp.MustCompile(`(?m)^` + firstPrompt + `(.*\n(?:` + regexp.QuoteMeta(morePrompt) + `.*\n)*)(.*\n)`)
	exchanges := exchange.FindAllStringSubmatch(string(page), -1)
	if len(exchanges) == 0 {
		t.Fatal("the tutorial has no transcripts")
	}
	for _, e := range exchanges {
		request := strings.ReplaceAll(e[1], morePrompt, "")
		want := e[2]
		var got strings.Builder
		must(t, s.Shell(t.Context(), strings.NewReader(request), &got))
		if got.String() != want {
			t.Errorf("%s got %swant %s", request, &got, want)
		}
	}
}

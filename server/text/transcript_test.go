package text_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A transcript is requests, each followed by a line with its reply, in the
// notation of expand and replyMatches. It may also have:
//
//	# a comment
//	== a title     starts again with an empty repository
//	restart        closes and opens the repository
//	<cursor>       in a reply is any cursor, and in a request the last such
//	␣              is a space at the end of a reply
type section struct {
	title     string
	exchanges []exchange
}

type exchange struct{ place, request, reply string }

var replyLine = regexp.MustCompile(`^(ok|error)\b`)

func parseTranscript(t testing.TB, file string, lines []string) []section {
	sections := []section{{title: "start"}}
	request := ""
	for i, line := range lines {
		last := &sections[len(sections)-1]
		place := fmt.Sprintf("%s:%d", file, i+1)
		switch {
		case line == "" || line[0] == '#':
		case strings.HasPrefix(line, "== "):
			sections = append(sections, section{title: line[3:]})
		case line == "restart":
			last.exchanges = append(last.exchanges, exchange{request: line})
		case replyLine.MatchString(line):
			last.exchanges = append(last.exchanges, exchange{place, strings.TrimSuffix(request, "\n"), strings.ReplaceAll(line, "␣", " ")})
			request = ""
		default:
			request += line + "\n"
		}
	}
	if request != "" {
		t.Fatalf("%s ends with a request that has no reply", file)
	}
	if len(sections[0].exchanges) == 0 {
		sections = sections[1:]
	}
	if len(sections) == 0 {
		t.Fatalf("%s has no requests", file)
	}
	return sections
}

func readLines(t testing.TB, file string) []string {
	content, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(content), "\n")
}

func transcripts(t testing.TB) (sections []section) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, file := range files {
		sections = append(sections, parseTranscript(t, file, readLines(t, file))...)
	}
	return sections
}

var cursorText = regexp.MustCompile(`w1:[0-9a-f:]+`)

func (s section) run(t *testing.T) {
	f := open(t)
	cursor := ""
	for _, e := range s.exchanges {
		if e.request == "restart" {
			f.restart()
			continue
		}
		got := f.ask(strings.ReplaceAll(e.request, "<cursor>", cursor))
		if found := cursorText.FindString(got); found != "" && strings.Contains(e.reply, "<cursor>") {
			cursor = found
			got = strings.Replace(got, found, "<cursor>", 1)
		}
		if !replyMatches(got, e.reply) {
			t.Errorf("%s: %s\n got %s\nwant %s", e.place, e.request, got, e.reply)
		}
	}
}

func TestTranscripts(t *testing.T) {
	for _, s := range transcripts(t) {
		t.Run(s.title, s.run)
	}
}

// The blocks marked "transcript" in a page are one transcript.
func TestExamplesInDocs(t *testing.T) {
	for _, file := range []string{"../../docs/templates.md", "../../docs/text-protocol.md"} {
		lines := readLines(t, file)
		inside := false
		for i, line := range lines {
			if strings.HasPrefix(line, "```") {
				inside = line == "```transcript"
				lines[i] = ""
			} else if !inside {
				lines[i] = ""
			}
		}
		for _, s := range parseTranscript(t, file, lines) {
			t.Run(filepath.Base(file), s.run)
		}
	}
}

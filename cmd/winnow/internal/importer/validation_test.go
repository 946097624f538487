package importer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
)

// openValidatingServer returns a server on which a post needs a title, and its votes are not negative.
func openValidatingServer(t *testing.T, limits server.Limits) *testServer {
	var policy access.Policy
	for _, v := range [][3]string{{"posts/{id}", "has(new.title)", "needs a title"}, {"posts/{id}/votes", "new >= 0", "is negative"}} {
		check, err := access.WriteCondition(v[0], v[1])
		must(t, err)
		policy.Validations = append(policy.Validations, access.Validation{Path: v[0], Check: check, Message: v[2]})
	}
	return openConfiguredServer(t, server.Config{Limits: limits, Application: &server.Application{Access: policy}})
}

// posts returns a file with one post on each line, from the second. The title is each post's last field.
func posts(count int, replaced map[int]string) string {
	var rows []string
	for i := range count {
		fields, isReplaced := replaced[i]
		if !isReplaced {
			fields = `"by":"ann","tags":{"a":1,"b":2},"votes":1,"title":"t"`
		}
		rows = append(rows, fmt.Sprintf(`"p%03d":{%s}`, i, fields))
	}
	return "{\"posts\":{\n" + strings.Join(rows, ",\n") + "\n}}"
}

func TestNoBatchEndsInsideARowThatFitsOne(t *testing.T) {
	for _, c := range []struct{ batchBytes, messageBytes int }{{500, 0}, {1100, 0}, {0, 700}} {
		s := openValidatingServer(t, server.Limits{MessageBytes: c.messageBytes})
		_, err := s.importText("", posts(60, nil), importer.Options{BatchBytes: c.batchBytes})
		must(t, err)
		equal(t, fmt.Sprint(strings.Count(s.get("posts"), `"title"`)), "60")
	}
}

func TestAValidationsRefusalNamesTheRowThatFailsIt(t *testing.T) {
	for fields, want := range map[string]string{
		`"by":"ann","votes":1`:              "invalid write at /posts/p007: needs a title",
		`"by":"ann","votes":-1,"title":"t"`: "invalid write at /posts/p007/votes: is negative",
	} {
		s := openValidatingServer(t, server.Limits{})
		_, err := s.importText("", posts(20, map[int]string{7: fields}), importer.Options{})
		mentions(t, err, "line 9 (/posts/p007", want)
		equal(t, fmt.Sprint(strings.Count(s.get("posts"), `"by"`)), "7")
	}
}

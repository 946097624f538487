package cluster

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// replyPrefix matches a reply up to its body. It captures the error label, the dateline and the cost.
var replyPrefix = regexp.MustCompile(`^(?:ok|error ([A-Z]+))(?: dateline="([^"]*)")?(?: cost="([^"]*)")?(?: timeout\b)? ?`)

// A reply is another server's answer to a request of the text protocol.
type reply struct {
	refusal              error // nil if the reply is "ok"
	dateline, cost, body string
}

func parseReply(line string) (reply, error) {
	match := replyPrefix.FindStringSubmatch(line[:min(len(line), 1024)])
	if match == nil {
		return reply{}, fmt.Errorf("its answer %.40q is not of the text protocol", line)
	}
	r := reply{dateline: match[2], cost: match[3], body: strings.TrimRight(line[len(match[0]):], "\r\n")}
	label := protocol.Label(match[1])
	if label == "" {
		return r, nil
	}
	err := protocol.Catch(func() {
		l := protocol.NewLexer(r.body, 1)
		r.refusal = label.Errorf("%s", l.Next().Text)
		r.body = ""
	})
	return r, err
}

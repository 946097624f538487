package text

import (
	"fmt"
	"math"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

func parseDump(s *session, r *request, l *protocol.Lexer) func() answer {
	bounds := map[string]int64{"start": 0, "end": math.MaxInt64, "pagesize": math.MaxInt64}
	l.Expect("(")
	for !l.Accept(")") {
		t := l.Next()
		if _, known := bounds[t.Keyword()]; !known {
			l.Fail(protocol.Syntax, t, "expected start, end or pagesize")
		}
		l.Expect("=")
		bounds[t.Keyword()] = l.Number()
	}
	return s.readStarter(r, func(from template.Store, reply *protocol.Reply) error {
		start := bounds["start"]
		end := min(bounds["end"], int64(from.View().Clock()))
		if start > end {
			return protocol.Semantics.Errorf("the dump would start at %d and end at %d", start, end)
		}
		end = start + min(end-start, bounds["pagesize"])
		log := from.View().NewReader()
		defer log.Close()
		reply.Open()
		reply.Quote(fmt.Sprint(dump.Latest))
		reply.Number(uint64(start))
		reply.Number(uint64(end))
		for id := repo.ID(start + 1); id <= repo.ID(end); id++ {
			r.account.Reads++
			protocol.Check(r.account.Step())
			dump.Write(log, id, reply)
		}
		reply.Close()
		return nil
	})
}

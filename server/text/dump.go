package text

import (
	"math"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

const dumpVersion = "6"

func parseDump(s *session, r *request, l *protocol.Lexer) func() answer {
	bounds := map[string]int64{"start": 0, "end": math.MaxInt64, "pagesize": math.MaxInt64}
	for l.Expect("("); !l.Accept(")"); {
		t := l.Next()
		if _, known := bounds[t.Keyword()]; !known {
			l.Fail(protocol.Syntax, t, "expected start, end or pagesize")
		}
		l.Expect("=")
		bounds[t.Keyword()] = l.Number()
	}
	return s.reading(r, func(from template.Store, reply *protocol.Reply) error {
		start, end := bounds["start"], min(bounds["end"], int64(from.View().Clock()))
		if start > end {
			return protocol.Semantics.Errorf("the dump would start at %d and end at %d", start, end)
		}
		end = start + min(end-start, bounds["pagesize"])
		log := from.View().NewReader()
		defer log.Close()
		reply.Open()
		reply.Quote(dumpVersion)
		reply.Number(uint64(start))
		reply.Number(uint64(end))
		for id := repo.ID(start + 1); id <= repo.ID(end); id++ {
			r.account.Reads++
			protocol.Check(r.account.Step())
			dumpPrimitive(log, id, reply)
		}
		reply.Close()
		return nil
	})
}

func dumpPrimitive(log *repo.Reader, id repo.ID, reply *protocol.Reply) {
	var p, other repo.Primitive
	link := func(id repo.ID, none string) {
		if id == 0 {
			reply.Atom(none)
			return
		}
		protocol.Check(log.Get(id, &other))
		reply.GUID(other.GUID)
	}
	protocol.Check(log.Get(id, &p))
	reply.Open()
	reply.GUID(p.GUID)
	link(p.Links[repo.Type], "null")
	reply.Text(p.Name)
	reply.Atom(p.Datatype.String())
	reply.Text(p.Value)
	link(p.Links[repo.Scope], "0")
	reply.Bool(p.Live)
	reply.Bool(p.Archival)
	reply.Bool(p.TxStart)
	reply.Atom(p.Timestamp.String())
	link(p.Links[repo.Left], "0")
	link(p.Links[repo.Right], "0")
	link(p.Previous, "0")
	reply.Close()
}

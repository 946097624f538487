package dump

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Write adds the tuple of a primitive to a reply.
func Write(log *repo.Reader, id repo.ID, reply *protocol.Reply) {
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

// Commits returns the tuples of whole commits after the clock start, and the clock after
// the last of them. It stops at the end of the view, or after the commit with which the
// tuples reach enough bytes.
func Commits(view repo.View, start repo.Clock, enough int) (tuples []byte, end repo.Clock, err error) {
	var text protocol.Reply
	log := view.NewReader()
	defer log.Close()
	err = protocol.Catch(func() {
		for end = start; end < view.Clock(); end++ {
			if len(text.Bytes) >= enough && protocol.Must(view.Get(repo.ID(end+1))).TxStart {
				return
			}
			Write(log, repo.ID(end+1), &text)
		}
	})
	return text.Bytes, end, err
}

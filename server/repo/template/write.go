package template

import (
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// maxPrimitiveBytes bounds the name and value of a primitive outside the tree.
const maxPrimitiveBytes = 32 << 10

// Txn is a commit that is running. Its Store includes what it has written.
type Txn interface {
	Store
	// Append writes a primitive, and returns it as stored.
	Append(repo.Primitive) (repo.Primitive, error)
	// Place writes a primitive as the node at a path, or returns the branch that
	// is there already.
	Place(key.Path, repo.Primitive) (repo.Primitive, error)
}

// Writer writes inside one commit, and must be closed. Its look-ups see the repository as
// it was before the commit.
type Writer struct {
	txn    Txn
	meter  *Meter
	start  repo.Clock
	before *Reader
	types  typeCache // includes the types that this writer has created
}

// NewWriter returns a writer for a commit.
func NewWriter(txn Txn, meter *Meter) *Writer {
	return &Writer{txn: txn, meter: meter, start: txn.View().Clock()}
}

// Close releases the writer.
func (w *Writer) Close() error {
	if w.before == nil {
		return nil
	}
	return w.before.Close()
}

func (w *Writer) reader() *Reader {
	if w.before == nil {
		w.before = NewReader(w.txn.At(w.start))
		w.before.meter = w.meter
	}
	return w.before
}

// Write carries out a template. Its anchor, key and unique clauses see the primitives up
// to the clock asOf. After an error the caller must abort the commit.
func (w *Writer) Write(write *Write, asOf repo.Clock) error {
	return protocol.Catch(func() {
		searches := false
		write.root.each(func(wn *writeNode) {
			w.resolve(wn)
			searches = searches || wn.anchored || wn.key != nil || wn.unique != nil
		})
		if searches {
			w.reader().withReaderAt(asOf, func(r *Reader) { r.identify(write.root) })
		}
		w.write(write.root)
	})
}

// resolve finds the primitives that a template names by GUID.
func (w *Writer) resolve(wn *writeNode) {
	for _, c := range wn.fields {
		if c.keyword.isLinkage() && !c.absent {
			wn.links[c.keyword] = w.resolveGUID(c)
		}
	}
	if wn.version == nil {
		return
	}
	wn.previous = w.resolveGUID(wn.version)
	if protocol.Must(w.txn.View().Next(wn.previous)) != 0 {
		protocol.Outdated.Fail("%s has been versioned already; guid~= versions whichever is newest", wn.version.guids[0])
	}
}

// resolveGUID returns the primitive that a clause names, or with ~= its newest version.
func (w *Writer) resolveGUID(c *clause) repo.ID {
	w.meter.Reads++
	id := protocol.Must(w.txn.View().Resolve(c.guids[0]))
	if id == 0 {
		protocol.Semantics.Fail("%s=%s: there is no such primitive", c.keyword, c.guids[0])
	}
	if c.op == similar {
		return w.reader().newest(id)
	}
	return id
}

// write gives wn and the templates inside it their primitives. The order is wn's type,
// the primitives that wn points to, wn itself, and the primitives that point to wn.
func (w *Writer) write(wn *writeNode) {
	p := repo.Primitive{Links: wn.links, Previous: wn.previous, Live: true, Archival: true}
	if wn.id == 0 {
		w.setFields(wn, &p)
	}
	// The tree checks the sizes of its nodes' values, but not those of tombstones.
	if !p.Live && len(p.Value.String) > maxPrimitiveBytes {
		protocol.TooBig.Fail("a tombstone's value has %d bytes, and the limit is %d", len(p.Value.String), maxPrimitiveBytes)
	}
	if wn.attachment == referrer {
		p.Links[wn.linkage] = wn.parent.id
	}
	for _, sub := range wn.subs {
		if sub.attachment == target {
			w.write(sub)
			p.Links[sub.linkage] = sub.id
		}
	}
	if wn.version != nil && wn.version.op == similar {
		p.Previous = w.newestSoFar(wn.previous)
	}
	path := wn.field(kwPath)
	switch {
	case wn.id != 0:
		p = w.reader().primitive(wn.id)
	case path != nil:
		p = w.metered(func() (repo.Primitive, error) { return w.txn.Place(path.path(), p) })
	default:
		p = w.append(p)
	}
	wn.id = p.ID
	wn.guid = p.GUID
	for _, sub := range wn.subs {
		if sub.attachment == referrer {
			w.write(sub)
		}
	}
}

// newestSoFar follows a lineage through the versions that this commit has added.
func (w *Writer) newestSoFar(id repo.ID) repo.ID {
	for {
		next := protocol.Must(w.txn.View().Next(id))
		if next == 0 {
			return id
		}
		id = next
	}
}

func (w *Writer) setFields(wn *writeNode, p *repo.Primitive) {
	for _, c := range wn.fields {
		switch c.keyword {
		case kwName:
			p.Name = c.texts[0]
		case kwValue:
			p.Value = c.texts[0]
			if p.Datatype == 0 {
				p.Datatype = repo.DatatypeString
			}
		case kwType:
			if c.texts[0].Valid {
				p.Links[repo.Type] = w.typeNamed(c.texts[0].String)
			}
		case kwDatatype:
			p.Datatype = repo.Datatype(c.number)
		case kwTimestamp:
			p.Timestamp = repo.Timestamp(c.number)
			p.Dated = true
		case kwLive:
			p.Live = c.number != flagFalse
		case kwArchival:
			p.Archival = c.number != flagFalse
		case kwLink:
			p.Datatype, p.Value = w.txn.Link(c.path())
		}
	}
}

func (w *Writer) append(p repo.Primitive) repo.Primitive {
	if size := len(p.Name.String) + len(p.Value.String); size > maxPrimitiveBytes && !w.inTree(p) {
		protocol.TooBig.Fail("a name and a value have %d bytes together, and outside the tree the limit is %d", size, maxPrimitiveBytes)
	}
	return w.metered(func() (repo.Primitive, error) { return w.txn.Append(p) })
}

func (w *Writer) inTree(p repo.Primitive) bool {
	inTree, _, err := w.txn.Standing(&p)
	return protocol.Must(inTree, err)
}

// metered runs a write and counts its primitives. A write to the tree may add several.
func (w *Writer) metered(write func() (repo.Primitive, error)) repo.Primitive {
	p := protocol.Must(write())
	w.meter.Writes = int64(w.txn.View().Clock() - w.start)
	protocol.Check(w.meter.Step())
	return p
}

// Reply adds the result of a template that has been written.
func (write *Write) Reply(reply *protocol.Reply) { write.root.print(write.root.resultPattern(), reply) }

var defaultWriteResult = &pattern{keyword: kwList, items: []*pattern{{keyword: kwGUID}, {keyword: kwContents}}}

func (wn *writeNode) resultPattern() *pattern {
	if wn.result == nil || wn.key != nil {
		return defaultWriteResult
	}
	return wn.result
}

// maxReplyItems is large enough for the default results of the largest template.
const maxReplyItems = 4 * maxParts

// replyItems returns the number of items in wn's reply, and fails if there are too many.
// Repeating contents at each level makes the number grow exponentially, and such a write
// must be refused before anything is written.
func (wn *writeNode) replyItems(l *protocol.Lexer) int {
	contents := 1
	limited := func(items int) int {
		if items > maxReplyItems {
			l.Fail(protocol.TooBig, wn.token, "the reply would have more than %d items", maxReplyItems)
		}
		return items
	}
	for _, sub := range wn.subs {
		contents = limited(contents + sub.replyItems(l))
	}
	var size func(*pattern) int
	size = func(pt *pattern) int {
		if pt.keyword == kwContents {
			return contents
		}
		items := 1
		for _, item := range pt.items {
			items = limited(items + size(item))
		}
		return items
	}
	return size(wn.resultPattern())
}

func (wn *writeNode) print(pt *pattern, reply *protocol.Reply) {
	switch pt.keyword {
	case kwList:
		reply.Open()
		for _, item := range pt.items {
			wn.print(item, reply)
		}
		reply.Close()
	case kwContents:
		for _, sub := range wn.subs {
			sub.print(sub.resultPattern(), reply)
		}
	case kwGUID:
		reply.GUID(wn.guid)
	case kwLiteral:
		reply.Atom(pt.literal)
	default:
		reply.Nothing()
	}
}

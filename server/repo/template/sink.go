package template

import (
	"encoding/binary"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A printer is the sink that writes a reply.
type printer struct {
	reader *Reader
	reply  *protocol.Reply
}

func (p printer) open()  { p.reply.Open() }
func (p printer) close() { p.reply.Close() }

func (p printer) scalar(v scalar) {
	switch v.form {
	case formNull:
		p.reply.Atom("null")
	case formNothing:
		p.reply.Nothing()
	case formAtom:
		p.reply.Atom(v.text)
	case formString:
		p.reply.Quote(v.text)
	case formNumber:
		p.reply.Number(v.number)
	case formBool:
		p.reply.Bool(v.number != 0)
	case formDatatype:
		p.reply.Atom(repo.Datatype(v.number).String())
	case formTimestamp:
		p.reply.Atom(repo.Timestamp(v.number).String())
	case formGUID:
		var named repo.Primitive
		protocol.Check(p.reader.log.Get(repo.ID(v.number), &named))
		p.reply.GUID(named.GUID)
	}
}

// A keyWriter encodes values as bytes that sort in the same order as the values. No
// encoding is a prefix of another, so inverting the bytes reverses the order.
type keyWriter struct {
	key        []byte
	comparator collate.Comparator
}

// The first byte of a value. A list that ends comes before one that goes on.
const (
	keyEnd = iota
	keyNumber
	keyText
	keyList
	keyNull
)

// Nested variables can multiply the size of one key, and a large start makes a sort hold
// many keys, so both sizes are limited.
const (
	maxSortKeyBytes = 16 << 20
	maxSortBytes    = 512 << 20
)

func (k *keyWriter) checkSize() {
	if len(k.key) > maxSortKeyBytes {
		protocol.TooBig.Fail("the sort keys of one primitive have more than %d bytes", maxSortKeyBytes)
	}
}

func (k *keyWriter) open() {
	k.checkSize()
	k.key = append(k.key, keyList)
}

func (k *keyWriter) close() { k.key = append(k.key, keyEnd) }

func (k *keyWriter) scalar(v scalar) {
	k.checkSize()
	switch v.form {
	case formNull, formNothing:
		k.key = append(k.key, keyNull)
	case formAtom, formString:
		k.key = append(k.comparator.AppendKey(append(k.key, keyText), v.text), keyEnd)
	default:
		k.key = binary.BigEndian.AppendUint64(append(k.key, keyNumber), v.number)
	}
}

// sortKey appends the bytes that give p its place in n's order. Ties go by ID.
func (r *Reader) sortKey(key []byte, n *node, p *repo.Primitive) []byte {
	out := &keyWriter{key: key}
	s := &matchSet{node: n}
	for _, k := range n.order {
		start := len(out.key)
		out.comparator = k.comparator
		r.render(out, k.pattern, s, p, 0)
		if k.descending {
			for i := start; i < len(out.key); i++ {
				out.key[i] = ^out.key[i]
			}
		}
	}
	return binary.BigEndian.AppendUint64(out.key, uint64(p.ID))
}

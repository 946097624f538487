package repo

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// The postings of a term are the IDs of the primitives that have it, in ascending order.
// They are stored as one run for each catch-up. A run's key holds the term and the
// first ID, and its value holds the differences between successive IDs, as varints.

// idBytes is enough for the 34 bits of a serial.
const idBytes = 5

// appendRunKey appends the key of the run of t that starts at first.
func appendRunKey(b []byte, t term.Term, first ID) []byte {
	b = append(append(b, postingSpace), t...)
	return binary.BigEndian.AppendUint32(append(b, 0, byte(first>>32)), uint32(first))
}

func splitRunKey(key []byte) (t []byte, first ID) {
	id := key[len(key)-idBytes:]
	return key[1 : len(key)-idBytes-1], ID(id[0])<<32 | ID(binary.BigEndian.Uint32(id[1:]))
}

// The words of a value are indexed only up to these sizes, for text and for bytestrings.
// Indexing the words of longer values would cost more than searches are likely to gain.
const (
	maxWordIndexedText  = 64 << 10
	maxWordIndexedBytes = 256
)

// eachTerm calls visit with each term of p. A word is visited as often as it occurs.
// The terms are built in the buffer b, which eachTerm returns for reuse.
func eachTerm(b []byte, p *Primitive, visit func([]byte)) []byte {
	use := func(t []byte) {
		visit(t)
		b = t[:0]
	}
	for l, target := range p.Links {
		if target != 0 {
			use((term.Link + term.Kind(l)).AppendID(b, uint64(target)))
		}
	}
	if p.Previous != 0 {
		use(term.Lineage.AppendID(b, uint64(p.Origin)))
	}
	if !p.Live {
		use(append(b, term.Tombstone...))
	}
	use(term.AppendTime(b, uint64(p.Timestamp)))
	if p.Name.Valid {
		use(term.Name.AppendText(b, p.Name.String))
	} else {
		use(append(b, term.Name.Null()...))
	}
	if !p.Value.Valid {
		use(append(b, term.Value.Null()...))
		return b
	}
	value := p.Value.String
	use(term.Value.AppendText(b, value))
	use(term.Folded.AppendText(b, value))
	if collate.IsNumber(value) {
		use(term.Number.AppendText(b, value))
	}
	if len(value) > maxWordIndexedText || p.Datatype == DatatypeBytes && len(value) > maxWordIndexedBytes {
		use(append(b, term.UnindexedWords...))
		return b
	}
	for word := range collate.Words(value) {
		use(term.Word.AppendText(b, word))
	}
	return b
}

// pendingPostings holds postings in memory: those of a group, or of a backlog.
type pendingPostings struct {
	runIndex map[term.Term]int // the position in runs of each term's run
	runs     []pendingRun
	count    int // the postings that have been added, including those removed again
	buffer   []byte

	// Most terms have one posting. Their bytes and that ID are cut from these shared arrays.
	termBytes strings.Builder
	firstIDs  []ID
}

// newPendingPostings makes room for the terms of a number of primitives.
func newPendingPostings(primitives int) *pendingPostings {
	const usualNewTerms = 2 // for each primitive
	terms := usualNewTerms * primitives
	return &pendingPostings{runIndex: make(map[term.Term]int, terms), runs: make([]pendingRun, 0, terms)}
}

type pendingRun struct {
	term term.Term
	ids  []ID
}

func (pp *pendingPostings) add(p *Primitive) {
	if pp.runIndex == nil {
		pp.runIndex = map[term.Term]int{}
	}
	pp.buffer = eachTerm(pp.buffer, p, func(t []byte) {
		place, known := pp.runIndex[term.Term(t)]
		if !known {
			place = pp.addRun(t)
		}
		if run := &pp.runs[place]; len(run.ids) == 0 || run.ids[len(run.ids)-1] != p.ID {
			run.ids = append(run.ids, p.ID)
			pp.count++
		}
	})
}

// addRun starts an empty run for a new term, and returns its place.
func (pp *pendingPostings) addRun(t []byte) int {
	start := pp.termBytes.Len()
	pp.termBytes.Write(t)
	if len(pp.firstIDs) == 0 {
		pp.firstIDs = make([]ID, 64)
	}
	run := pendingRun{term: term.Term(pp.termBytes.String()[start:]), ids: pp.firstIDs[:0:1]}
	pp.firstIDs = pp.firstIDs[1:]
	pp.runIndex[run.term] = len(pp.runs)
	pp.runs = append(pp.runs, run)
	return len(pp.runs) - 1
}

// remove undoes the last add.
func (pp *pendingPostings) remove(p *Primitive) {
	pp.buffer = eachTerm(pp.buffer, p, func(t []byte) {
		if run := &pp.runs[pp.runIndex[term.Term(t)]]; len(run.ids) > 0 && run.ids[len(run.ids)-1] == p.ID {
			run.ids = run.ids[:len(run.ids)-1]
		}
	})
}

// PostingsWritten returns a count that grows by one for each index entry of a
// primitive that is appended through the view's Tx. Counting works those entries out,
// which a commit otherwise leaves for later.
func (v View) PostingsWritten() int {
	if v.group == nil {
		return 0
	}
	return v.group.currentPostings().count
}

func (pp *pendingPostings) idsOf(t term.Term) []ID {
	if place, known := pp.runIndex[t]; known {
		return pp.runs[place].ids
	}
	return nil
}

// termsIn returns the terms of a span that have postings, in order.
func (pp *pendingPostings) termsIn(span term.Span) (terms []term.Term) {
	for _, run := range pp.runs {
		if span.From <= run.term && run.term < span.To && len(run.ids) > 0 {
			terms = append(terms, run.term)
		}
	}
	slices.Sort(terms)
	return terms
}

// writeTo puts the runs into a batch.
func (pp *pendingPostings) writeTo(batch *pebble.Batch) error {
	return pp.eachEntry(func(key, value []byte) error { return batch.Set(key, value, nil) })
}

// eachEntry visits the stored form of each run. The slices are valid during the call.
func (pp *pendingPostings) eachEntry(visit func(key, value []byte) error) error {
	// Pebble inserts keys faster if they arrive in order.
	var key, steps []byte
	for _, sorted := range pp.sortedPlaces() {
		run := &pp.runs[sorted.place]
		if len(run.ids) == 0 {
			continue
		}
		key = appendRunKey(key[:0], run.term, run.ids[0])
		steps = steps[:0]
		for i, id := range run.ids[1:] {
			steps = binary.AppendUvarint(steps, uint64(id-run.ids[i]))
		}
		if err := visit(key, steps); err != nil {
			return err
		}
	}
	return nil
}

// A runPlace is a position in pendingPostings.runs. It holds the start of the run's term as
// two numbers, so that most comparisons follow no pointer.
type runPlace struct {
	high, low uint64
	place     int
}

// sortedPlaces returns the places of the runs in the order of their terms.
func (pp *pendingPostings) sortedPlaces() []runPlace {
	places := make([]runPlace, len(pp.runs))
	for i := range pp.runs {
		var start [16]byte // A term has no zero byte, so the padding sorts first.
		copy(start[:], pp.runs[i].term)
		places[i] = runPlace{binary.BigEndian.Uint64(start[:]), binary.BigEndian.Uint64(start[8:]), i}
	}
	slices.SortFunc(places, func(a, b runPlace) int {
		switch {
		case a.high != b.high:
			return cmp.Compare(a.high, b.high)
		case a.low != b.low:
			return cmp.Compare(a.low, b.low)
		}
		return strings.Compare(string(pp.runs[a.place].term), string(pp.runs[b.place].term))
	})
	return places
}

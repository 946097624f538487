package graffy_test

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/server/graffy"
)

// This file is a naive Graffy client, which shares no code with the server's packing
// or slicing. It has the real one's weak spots: it walks a window by the bounds before
// and after each key, and takes no notice of a change where it knows nothing.

// An item is a node of a graph or a query. Its keys are Graffy's bytes.
type item struct {
	key, end string
	ranged   bool
	version  float64
	limit    int
	value    string // as JSON
	path     []string
	prefix   bool
	children []item
}

const least, greatest = "", "\xff"

var alphabet = base64.NewEncoding("-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz").WithPadding(base64.NoPadding)

// A raw is a key that is given by its bytes.
type raw string

func bytesOf(value any) string {
	switch v := value.(type) {
	case raw:
		return string(v)
	case string:
		return "\x05" + v
	}
	stored, err := graffy.Key(value)
	b, _ := hex.DecodeString(strings.TrimLeft(stored, "\x01\U0010FFFF"))
	if err != nil {
		panic(err)
	}
	return string(b)
}

func after(k string) string {
	if k == greatest {
		return k
	}
	if strings.HasSuffix(k, "\xff") {
		n := len(k)
		return k[:n-2] + string([]byte{k[n-2] + 1})
	}
	return k + "\x00"
}

func before(k string) string {
	if rest, cut := strings.CutSuffix(k, "\x00"); cut || k == least || k == greatest {
		return rest
	}
	return k[:len(k)-1] + string([]byte{k[len(k)-1] - 1, 0xff})
}

func encodeKey(k string) string {
	if text, isString := strings.CutPrefix(k, "\x05"); isString && !strings.HasSuffix(k, "\x00") && !strings.HasSuffix(k, "\xff") {
		return text
	}
	return "\x00" + alphabet.EncodeToString([]byte(k))
}

func decodeKey(text any) string {
	if coded, isCoded := strings.CutPrefix(text.(string), "\x00"); isCoded {
		b, _ := alphabet.DecodeString(coded)
		return string(b)
	}
	return "\x05" + text.(string)
}

func asJSON(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func packed(items []item) []any {
	all := []any{}
	for _, n := range items {
		mask, fields := 0, []any{}
		add := func(bit int, has bool, field any) {
			if has {
				mask, fields = mask|bit, append(fields, field)
			}
		}
		path := []string{}
		for _, k := range n.path {
			path = append(path, encodeKey(k))
		}
		add(1, n.ranged, encodeKey(n.end))
		add(2, n.version != 0, n.version)
		add(4, n.limit != 0, n.limit)
		add(8, n.value != "", json.RawMessage(n.value))
		add(16, n.path != nil, path)
		add(32, n.prefix, true)
		add(64, n.children != nil, packed(n.children))
		all = append(all, append([]any{encodeKey(n.key), mask}, fields...))
	}
	return all
}

func unpacked(form any, version float64) []item {
	items := []item{}
	for _, one := range form.([]any) {
		fields := one.([]any)
		n, mask := item{key: decodeKey(fields[0]), version: version}, int(fields[1].(float64))
		fields = fields[2:]
		take := func(bit int, use func(any)) {
			if mask&bit != 0 {
				use(fields[0])
				fields = fields[1:]
			}
		}
		take(1, func(f any) {
			n.ranged = true
			n.end = decodeKey(f)
		})
		take(2, func(f any) { n.version = f.(float64) })
		take(8, func(f any) { n.value = asJSON(f) })
		take(16, func(f any) {
			n.path = []string{}
			for _, k := range f.([]any) {
				n.path = append(n.path, decodeKey(k))
			}
		})
		take(32, func(f any) { n.prefix = f.(bool) })
		take(64, func(f any) { n.children = unpacked(f, n.version) })
		items = append(items, n)
	}
	return items
}

func gap(from, to string, version float64) item {
	return item{key: from, end: to, ranged: true, version: version}
}

func (n item) last() string { return max(n.key, n.end) }

// merge puts a change into a graph, where it is newer. As a sieve it leaves alone what
// the graph does not know. It reports whether anything present has changed.
func merge(held, change []item, sieve bool) (_ []item, changed bool) {
	held = slices.Clone(held)
	for _, n := range change {
		from := 0
		for from < len(held) && held[from].last() < n.key {
			from++
		}
		to := from
		for to < len(held) && held[to].key <= n.last() {
			to++
		}
		met, news := held[from:to], false
		if len(met) == 0 && sieve || sieve && slices.ContainsFunc(met, func(old item) bool { return old.version >= n.version }) {
			continue
		}
		switch {
		case n.ranged:
			news = slices.ContainsFunc(met, func(old item) bool { return !old.ranged })
		case len(met) == 0:
		case n.children != nil && met[0].children != nil:
			n.children, news = merge(met[0].children, n.children, sieve)
			n.prefix = n.prefix || met[0].prefix
		case n.children != nil && met[0].ranged:
			n.children, _ = merge([]item{gap(least, greatest, met[0].version)}, n.children, false)
			news = true
		default:
			news = met[0].ranged || n.value != met[0].value || !slices.Equal(n.path, met[0].path)
		}
		pieces, end := []item{n}, n.key
		if n.ranged {
			end = n.end
		}
		if len(met) > 0 && met[0].ranged && met[0].key < n.key {
			pieces = slices.Insert(pieces, 0, gap(met[0].key, before(n.key), met[0].version))
		}
		if last := len(met) - 1; last >= 0 && met[last].ranged && met[last].end > end && met[last].end >= after(end) {
			pieces = append(pieces, gap(after(end), met[last].end, met[last].version))
		}
		held, changed = slices.Replace(held, from, to, pieces...), changed || news
	}
	return held, changed
}

// A slicer reads a query in a graph. It formats the result, and records the nodes that it used.
type slicer struct {
	root, known []item
	// lacking says that something is unknown, and fatal that it is a window under MIN.
	lacking, fatal bool
}

var nothing = []item{gap(least, greatest, 0)}

func (s *slicer) keep(at []item, n item) {
	for _, parent := range slices.Backward(at) {
		parent.children = []item{n}
		n = parent
	}
	s.known = keepIn(s.known, n)
}

func keepIn(known []item, n item) []item {
	i := slices.IndexFunc(known, func(old item) bool { return old.key == n.key && old.children != nil })
	if i < 0 || n.children == nil {
		known, _ = merge(known, []item{n}, false)
		return known
	}
	known = slices.Clone(known)
	for _, child := range n.children {
		known[i].children = keepIn(known[i].children, child)
	}
	return known
}

func label(k string) string {
	if text, isString := strings.CutPrefix(k, "\x05"); isString {
		return text
	}
	return fmt.Sprintf("#%x", k)
}

func braced(words []string) string { return "{" + strings.Join(words, " ") + "}" }

func (s *slicer) branch(at, held, query []item) string {
	var words []string
	for _, want := range query {
		if want.ranged {
			words = append(words, "["+strings.Join(s.window(at, held, want), " ")+"]")
		} else {
			words = append(words, label(want.key)+":"+s.key(at, held, want.key, func(at []item, n item) string { return s.node(at, n, want) }))
		}
	}
	return braced(words)
}

func (s *slicer) key(at, held []item, k string, then func([]item, item) string) string {
	i := slices.IndexFunc(held, func(n item) bool { return n.key == k && !n.ranged || n.ranged && n.key <= k && k <= n.end })
	if i < 0 {
		s.lacking = true
		return "?"
	}
	n := held[i]
	if n.ranged {
		n = gap(k, k, n.version)
	}
	return then(at, n)
}

// open returns the path into a node, and its children.
func (s *slicer) open(at []item, n item) (_, _ []item) {
	if n.children != nil {
		return append(slices.Clone(at), n), n.children
	}
	s.keep(at, n)
	return nil, nil
}

func (s *slicer) node(at []item, n, want item) string {
	switch {
	case n.path != nil:
		s.keep(at, n)
		return s.follow(nil, s.root, n.path, want)
	case want.children == nil:
		s.keep(at, n)
		return whole(n)
	}
	at, children := s.open(at, n)
	if children == nil {
		return new(slicer).branch(nil, nothing, want.children)
	}
	return s.branch(at, children, want.children)
}

func (s *slicer) follow(at, held []item, path []string, want item) string {
	return s.key(at, held, path[0], func(at []item, n item) string {
		if len(path) == 1 {
			return s.node(at, n, want)
		}
		at, children := s.open(at, n)
		switch {
		case n.path != nil:
			return s.follow(nil, s.root, slices.Concat(n.path, path[1:]), want)
		case children == nil:
			return new(slicer).node(nil, gap(least, least, 0), want)
		}
		return s.follow(at, children, path[1:], want)
	})
}

func whole(n item) string {
	switch {
	case n.ranged:
		return "null"
	case n.path != nil:
		return fmt.Sprintf("->%q", n.path)
	case n.children == nil:
		return n.value
	}
	var words []string
	for _, child := range n.children {
		if !child.ranged {
			words = append(words, label(child.key)+":"+whole(child))
		}
	}
	return braced(words)
}

func (s *slicer) window(at, held []item, want item) (rows []string) {
	if len(held) > 0 && held[0].key == least && held[0].prefix && held[0].children != nil {
		lacked := s.lacking
		s.lacking = false
		rows = s.window(append(slices.Clone(at), held[0]), held[0].children, want)
		s.fatal = s.fatal || s.lacking
		s.lacking = s.lacking || lacked
		return rows
	}
	next, backwards := want.key, want.key > want.end
	within := func() bool { return !backwards && next <= want.end || backwards && next >= want.end }
	held = slices.Clone(held)
	if backwards {
		slices.Reverse(held)
		defer func() { slices.Reverse(rows) }()
	}
	for len(held) > 0 && (!backwards && held[0].last() < next || backwards && held[0].key > next && (!held[0].ranged || held[0].end != next)) {
		held = held[1:]
	}
	for _, n := range held {
		if !n.ranged {
			n.end = n.key
		}
		if !within() {
			return rows
		} else if !backwards && n.key > next || backwards && n.end < next {
			break
		}
		if n.ranged {
			s.keep(at, gap(max(n.key, min(want.key, want.end)), min(n.end, max(want.key, want.end)), n.version))
		} else {
			row := item{n.key, "", false, n.version, 0, n.value, n.path, n.prefix, n.children}
			rows = append(rows, label(n.key)+":"+s.node(at, row, want))
			if len(rows) == want.limit {
				return rows
			}
		}
		next = after(n.end)
		if backwards {
			next = before(n.key)
		}
		if !backwards && n.end == greatest || backwards && n.key == least {
			return rows
		}
	}
	s.lacking = s.lacking || within()
	return rows
}

func slice(graph, query []item) (result string, s *slicer) {
	s = &slicer{root: graph}
	return s.branch(nil, graph, query), s
}

// A fill keeps the result of a watch. Where the real one would watch a wider query,
// this one fails, since no frame should make that necessary.
type fill struct {
	query, held []item
	result      string
	version     float64
}

func (f *fill) take(frame []item) error {
	if frame[0].version <= f.version {
		return fmt.Errorf("the version %.0f follows %.0f", frame[0].version, f.version)
	}

	f.version = frame[0].version
	if f.held == nil {
		f.held = frame
	} else {
		var changed bool
		f.held, changed = merge(f.held, frame, true)
		if !changed {
			return nil
		}
	}
	result, s := slice(f.held, f.query)
	if s.lacking && !s.fatal {
		f.held, _ = merge(f.held, frame, false)
		result, s = slice(f.held, f.query)
	}
	f.result = result
	f.held = s.known
	if s.lacking {
		return fmt.Errorf("the frame %s leaves %s incomplete", asJSON(packed(frame)), result)
	}
	return nil
}

package graph

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
)

// String returns g in the notation that [Parse] reads. Graphs that know the
// same, at the same clocks, have the same string.
func (g *Graph) String() string {
	var nodes []string
	for n := range g.Nodes() {
		nodes = append(nodes, n.String())
	}
	return strings.Join(nodes, " ")
}

// String returns n in the notation that [Parse] reads.
func (n Node) String() string {
	text := key.Quote(n.Key)
	switch {
	case n.Kind == KindUnknown:
		return text + "?"
	case n.Kind == KindBranch:
		text += "{" + n.Children.String() + "}"
	case n.Kind == KindAbsent && key.Adjacent(n.Key, n.End):
		text = "-" + text
	case n.Kind == KindAbsent:
		text = key.QuoteRange(n.Key, n.End)
	case n.Value.typ == TypeLink:
		text += "->" + n.Value.String()
	default:
		text += "=" + n.Value.String()
	}
	if n.Clock != 0 {
		text += "@" + strconv.FormatUint(uint64(n.Clock), 10)
	}
	return text
}

// Parse reads nodes that are separated by spaces, and merges them in order:
//
//	a=1 b="text" c=bytes"\x00" d=json"[1]"   values
//	e->/users/1                              a link
//	f{x=1}                                   a branch
//	-g                                       an absent key
//	h..k  k<..<m  m..                        absent ranges; see [key.QuoteRange]
//
// A node is followed by its clock, as in a=1@5, unless that is zero.
func Parse(text string) (*Graph, error) {
	p := notationParser{rest: text}
	g := p.graph()
	if p.rest != "" && p.err == nil {
		p.err = errors.New("unexpected text")
	}
	if p.err != nil {
		return nil, fmt.Errorf("graph notation, at %.20q: %w", p.rest, p.err)
	}
	return g, nil
}

// A notationParser consumes rest, and records its first error.
type notationParser struct {
	rest string
	err  error
}

const quotedPattern = `"(?:[^"\\]|\\.)*"`

var (
	keyToken   = regexp.MustCompile(`^(?:[\w$]+|` + quotedPattern + `)`)
	valueToken = regexp.MustCompile(`^(?:` + quotedPattern + `|[\w.+-]+)`)
)

// accept consumes prefix if it is next, and reports whether it was.
func (p *notationParser) accept(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

// token reads a word or a quoted string, if one is next.
func (p *notationParser) token(pattern *regexp.Regexp) (text string, found bool) {
	token := pattern.FindString(p.rest)
	p.rest = p.rest[len(token):]
	if strings.HasPrefix(token, `"`) {
		text, err := strconv.Unquote(token)
		p.fail(err)
		return text, true
	}
	return token, token != ""
}

func (p *notationParser) fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *notationParser) graph() *Graph {
	g := new(Graph)
	for {
		p.rest = strings.TrimSpace(p.rest)
		if p.err != nil || p.rest == "" || p.rest[0] == '}' {
			return g
		}
		n := p.node()
		if p.accept("@") {
			digits, _ := p.token(keyToken)
			clock, err := strconv.ParseUint(digits, 10, 64)
			p.fail(err)
			n.Clock = Clock(clock)
		}
		g.PutAt(nil, n)
	}
}

func (p *notationParser) node() Node {
	absent := p.accept("-")
	k, named := p.token(keyToken)
	if !named {
		return p.rangeFrom(key.Min)
	}
	switch {
	case absent:
		return Absent(k, 0)
	case p.accept("="):
		return Leaf(k, p.value(), 0)
	case p.accept("->"):
		return Leaf(k, Link(p.path()...), 0)
	case p.accept("{"):
		n := Node{Kind: KindBranch, Key: k, Children: p.graph()}
		if !p.accept("}") {
			p.fail(errors.New("expected }"))
		}
		return n
	case p.accept("<"):
		return p.rangeFrom(key.After(k))
	}
	return p.rangeFrom(k)
}

func (p *notationParser) path() (path key.Path) {
	for p.accept("/") {
		if k, found := p.token(keyToken); found {
			path = append(path, k)
		}
	}
	return path
}

// rangeFrom reads the rest of a range whose start has been read.
func (p *notationParser) rangeFrom(start string) Node {
	if !p.accept("..") {
		p.fail(errors.New("expected a node"))
	}
	exclusive := p.accept("<")
	end, bounded := p.token(keyToken)
	if !bounded {
		end = key.Max
	} else if !exclusive {
		end = key.Through(end)
	}
	return Range(start, end, 0)
}

func (p *notationParser) value() Value {
	isString := strings.HasPrefix(p.rest, `"`)
	isBytes := p.accept("bytes")
	p.accept("json") // The quoted text after this prefix is parsed like any other JSON.
	text, _ := p.token(valueToken)
	switch {
	case isString:
		return String(text)
	case isBytes:
		return Bytes([]byte(text))
	}
	v, err := ParseValue([]byte(text))
	p.fail(err)
	return v
}

package text

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Reply is the answer to a request that succeeded.
type Reply struct {
	// Data is the result. It is null if there is none, and a list if there are
	// several side by side, as from a bare result=contents.
	Data Value
	Modifiers
}

// Modifiers are what a reply says about its request. The first three are set only
// if the request had a modifier of that name.
type Modifiers struct {
	ID string
	// Dateline names the state that the reply describes. Pass it to dateline=? or asof=?.
	Dateline string
	// Cost holds counters by name, such as "dr" for the primitives read.
	Cost map[string]int64
	// Timeout says that the request ran out of time. Any data may be incomplete.
	Timeout bool
}

func isReply(line string) bool {
	return line == "ok" || strings.HasPrefix(line, "ok ") || strings.HasPrefix(line, "error ")
}

// parseReply parses a line for which isReply holds. hideID leaves out the reply's id, for
// a request whose id the client added.
func parseReply(line string, hideID bool) (Reply, error) {
	var r Reply
	var label string
	status, rest, _ := strings.Cut(line, " ")
	if status == "error" {
		label, rest, _ = strings.Cut(rest, " ")
	}
	values, err := parseValues(r.parseModifiers(rest))
	if err != nil {
		return Reply{}, fmt.Errorf("cannot parse the reply %.80q: %w", line, err)
	}
	if len(values) == 1 {
		r.Data = values[0]
	} else if len(values) > 1 {
		r.Data = Value{kind: List, items: values}
	}
	if hideID {
		r.ID = ""
	}
	if status == "error" {
		return Reply{}, &Error{Label(label), r.Data.text, r.Modifiers}
	}
	return r, nil
}

// parseModifiers reads the modifiers at the start of s into m, and returns the rest of s.
func (m *Modifiers) parseModifiers(s string) (rest string) {
	for {
		s = strings.TrimLeft(s, " ")
		name := s[:len(s)-len(strings.TrimLeft(s, "abcdefghijklmnopqrstuvwxyz"))]
		rest = s[len(name):]
		if name == "timeout" && (rest == "" || rest[0] == ' ') {
			m.Timeout = true
			s = rest
			continue
		}
		if name == "" || !strings.HasPrefix(rest, `="`) {
			return s
		}
		n, ended := quotedLength(rest[1:])
		if !ended {
			return s
		}
		value := unquote(rest[1 : 1+n])
		switch name {
		case "id":
			m.ID = value
		case "dateline":
			m.Dateline = value
		case "cost":
			m.Cost = parseCost(value)
		}
		s = rest[1+n:]
	}
}

func parseCost(s string) map[string]int64 {
	cost := map[string]int64{}
	for pair := range strings.FieldsSeq(s) {
		name, number, _ := strings.Cut(pair, "=")
		if n, err := strconv.ParseInt(number, 10, 64); err == nil {
			cost[name] = n
		}
	}
	return cost
}

func parseValues(s string) (values []Value, _ error) {
	var outer [][]Value // for each open list, the values that came before it
	for s != "" {
		n := 1
		switch s[0] {
		case ' ':
		case '(':
			outer = append(outer, values)
			values = nil
		case ')':
			last := len(outer) - 1
			if last < 0 {
				return nil, errors.New("a ) closes nothing")
			}
			values = append(outer[last], Value{kind: List, items: values})
			outer = outer[:last]
		case '"':
			var ended bool
			n, ended = quotedLength(s)
			if !ended {
				return nil, errors.New("a string does not end")
			}
			values = append(values, Value{kind: String, text: unquote(s[:n])})
		default:
			n = strings.IndexAny(s, ` ()"`)
			if n < 0 {
				n = len(s)
			}
			if s[:n] == "null" {
				values = append(values, Value{})
			} else {
				values = append(values, Value{kind: Atom, text: s[:n]})
			}
		}
		s = s[n:]
	}
	if len(outer) > 0 {
		return nil, errors.New("a list does not end")
	}
	return values, nil
}

package text

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
)

// lastCursor comes with the last page.
const lastCursor = "null:"

// Rows yields every row of a read, fetching pages as they are needed. The read
// must have one list for each match, as in result=((guid value)), and may have a
// pagesize. Rows adds the cursor.
//
// All rows are as of the first page, whatever is written meanwhile. A read without
// matches yields no rows and no error. An error ends the sequence.
func (c *Conn) Rows(ctx context.Context, read string, args ...any) iter.Seq2[Value, error] {
	return func(yield func(Value, error) bool) {
		p, err := newPager(read, args)
		for err == nil && p.cursor != lastCursor {
			var rows []Value
			rows, err = p.next(ctx, c)
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
		}
		if err != nil && !errors.Is(err, Empty) {
			yield(Value{}, err)
		}
	}
}

// A pager holds a read, split at the places where each page's request adds to it.
type pager struct {
	verb, modifiers, clauses string
	cursor, dateline         string
}

func newPager(read string, args []any) (*pager, error) {
	s, err := Format(read, args...)
	if err != nil {
		return nil, err
	}
	refuse := func(why string) (*pager, error) {
		return nil, fmt.Errorf("%w %.60q: Rows %s", ErrBadRequest, read, why)
	}
	all := slices.Collect(tokens(s))
	if !all[0].is("read") {
		return refuse("takes a read")
	}
	var template, result int // the offsets just inside the template and its result pattern
	for i, t := range all {
		rest := all[i+1:]
		switch {
		case t.depth == 0 && t.text == "(":
			template = t.end // The template is the last list, since loglevel= can have one too.
		case t.depth != 1 || len(rest) < 3 || rest[0].text != "=":
		case t.is("cursor") || t.is("start"):
			return refuse("does the paging itself, so leave out " + t.text + "=")
		case t.is("result") && isRowPattern(rest[1:]):
			result = rest[1].end
		}
	}
	if result <= template {
		return refuse("needs one list for each match, as in result=((guid value))")
	}
	return &pager{verb: s[:all[0].end], modifiers: s[all[0].end:template], clauses: s[template:result] + "cursor " + s[result:]}, nil
}

// isRowPattern reports whether a pattern is a list that holds only a list.
func isRowPattern(pattern []token) bool {
	if pattern[0].text != "(" || pattern[1].text != "(" {
		return false
	}
	rest := pattern[2:]
	closing := slices.IndexFunc(rest, func(t token) bool { return t.depth == pattern[1].depth })
	return rest[closing+1].text == ")"
}

// next fetches the next page. The first request asks for a dateline, and later ones read as of it.
func (p *pager) next(ctx context.Context, c *Conn) ([]Value, error) {
	request := p.verb + ` dateline=""` + p.modifiers + p.clauses
	var args []any
	if p.cursor != "" {
		// The read's own asof, if it has one, comes later and wins.
		request = p.verb + " asof=?" + p.modifiers + "cursor=? " + p.clauses
		args = []any{p.dateline, p.cursor}
	}
	reply, err := c.Do(ctx, request, args...)
	if err != nil {
		return nil, err
	}
	cursor := reply.Data.At(0).Text()
	if cursor == "" || cursor == p.cursor || len(reply.Data.items) == 1 && cursor != lastCursor && !reply.Timeout {
		return nil, errors.New("the read does not advance; it needs a pagesize above 0, and limits that allow a row")
	}
	if p.cursor == "" {
		p.dateline = reply.Dateline
	}
	p.cursor = cursor
	return reply.Data.items[1:], nil
}

package remote

import (
	"bytes"
	"context"
	"fmt"
	"iter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

const (
	maxPageRows = 2000
	// firstSingles is how many rows of a branch are read alone before paging.
	// Huge rows tend to be among few, as the collections of the root are.
	firstSingles = 16
)

// A Row is a child of a branch.
type Row struct {
	Key string
	// Members is what follows "$key" in the row of a window, without the braces:
	// the children of a branch, or one of "$value", "$link" and "$bytes".
	Members []byte
	// Huge marks a branch that exceeds a page. It has no Members; read its rows.
	Huge bool
}

// Form returns the write that makes a row that is not huge.
func (r Row) Form() []byte {
	if value, ok := bytes.CutPrefix(r.Members, []byte(`"$value":`)); ok && value[0] != '{' && value[0] != 'n' {
		return value
	}
	return append(append([]byte{'{'}, r.Members...), '}')
}

// Rows yields the children of the branch at a path in order, with links unfollowed.
func (s *Snapshot) Rows(ctx context.Context, path key.Path) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		p := pager{Snapshot: s, path: path, size: 1, singles: firstSingles}
		if len(path) == 0 {
			p.skip = s.Derived
		}
		for !p.done {
			rows, err := p.next(ctx)
			if err != nil {
				yield(Row{}, fmt.Errorf("cannot read %s: %w", path, err))
				return
			}
			for _, row := range rows {
				if !yield(row, nil) {
					return
				}
			}
		}
	}
}

// Keys returns those of a branch's children, without reading what they hold.
func (s *Snapshot) Keys(ctx context.Context, path key.Path) (keys []string, _ error) {
	for p := (pager{Snapshot: s, path: path}); ; p.after = &keys[len(keys)-1] {
		rows, _, err := p.page(ctx, maxPageRows, "{}", unbounded)
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", path, err)
		}
		for _, row := range rows {
			keys = append(keys, row.Key)
		}
		if len(rows) < maxPageRows {
			return keys, nil
		}
	}
}

// A pager asks for whole rows, because any other query follows links and so cannot
// tell one from its target. It learns that a row is huge from being refused it.
type pager struct {
	*Snapshot
	path    key.Path
	after   *string
	skip    []string // keys ahead that no window may include
	size    int      // rows in the next page, once singles is zero
	singles int
	done    bool
}

func (p *pager) next(ctx context.Context) ([]Row, error) {
	count := p.size
	if p.singles > 0 {
		count = 1
		p.singles = p.singles - 1
	}
	rows, size, err := p.page(ctx, count, "1", p.PageBytes)
	switch {
	case tooMuch(err) && count > 1:
		// Halving would make the server gather a huge row again at every step.
		p.singles = count
		p.size = max(1, count/4)
		return nil, nil
	case tooMuch(err):
		rows, _, err = p.page(ctx, 1, "{}", unbounded)
		if len(rows) == 1 {
			rows[0].Huge = len(rows[0].Members) == 0
		}
		p.singles = min(p.singles, firstSingles)
	case err == nil && p.singles == 0:
		p.size = max(1, min(4*p.size, maxPageRows, p.PageBytes/4*len(rows)/size))
	}
	switch {
	case err != nil:
	case len(rows) == count:
		p.after = &rows[count-1].Key
	case len(p.skip) > 0:
		p.after = &p.skip[0]
		p.skip = p.skip[1:]
	default:
		p.done = true
	}
	return rows, err
}

// page returns the next rows and their size in bytes.
func (p *pager) page(ctx context.Context, count int, each string, limit int) ([]Row, int, error) {
	window := fmt.Appendf(nil, `[{"first":%d`, count)
	if p.after != nil {
		window = jsonform.AppendString(append(window, `,"after":`...), *p.after)
	}
	if len(p.skip) > 0 {
		window = jsonform.AppendString(append(window, `,"before":`...), p.skip[0])
	}
	text, err := p.readAt(ctx, p.path, string(window)+"},"+each+"]", limit)
	var objects []jsontext.Value
	if err == nil {
		err = json.Unmarshal(text, &objects)
	}
	if err != nil {
		return nil, 0, err
	}
	rows, decoder := make([]Row, len(objects)), new(jsontext.Decoder)
	for i, object := range objects {
		rest, keyed := bytes.CutPrefix(object, []byte(`{"$key":`))
		decoder.Reset(bytes.NewBuffer(rest))
		k, err := decoder.ReadToken()
		if !keyed || err != nil {
			return nil, 0, fmt.Errorf("the server sent a row without a key: %.80s", object)
		}
		rows[i] = Row{Key: k.String(), Members: bytes.TrimPrefix(rest[decoder.InputOffset():len(rest)-1], []byte(","))}
	}
	return rows, len(text), nil
}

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
	// initialSingleReads is how many rows of a branch are read one at a time before
	// paging starts. Oversized rows tend to be in branches with few children, such as the root.
	initialSingleReads = 16
)

// A Row is a child of a branch.
type Row struct {
	Key string
	// Members is what follows "$key" in the row of a window, without the braces:
	// the children of a branch, or one of "$value", "$link" and "$bytes".
	Members []byte
	// Oversized marks a branch that exceeds a page. Its Members are empty, and the caller
	// must read its children with [Snapshot.Rows].
	Oversized bool
}

// Form returns the JSON of the write that would create the row, which must not be oversized.
func (r Row) Form() []byte {
	if value, ok := bytes.CutPrefix(r.Members, []byte(`"$value":`)); ok && value[0] != '{' && value[0] != 'n' {
		return value
	}
	return append(append([]byte{'{'}, r.Members...), '}')
}

// Rows yields the children of the branch at a path in order, with links unfollowed.
func (s *Snapshot) Rows(ctx context.Context, path key.Path) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		p := pager{Snapshot: s, path: path, pageRows: 1, singleReads: initialSingleReads}
		if len(path) == 0 {
			p.skip = s.Indexes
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

// Keys returns the keys of a branch's children, without reading what the children hold.
func (s *Snapshot) Keys(ctx context.Context, path key.Path) ([]string, error) {
	var keys []string
	p := pager{Snapshot: s, path: path}
	for {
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
		p.after = &keys[len(keys)-1]
	}
}

// A pager reads the rows of one branch, page by page.
//
// It asks for whole rows, because any other query follows links and so cannot tell a link from
// its target. It cannot know the size of a row beforehand, so it adapts:
//
//   - It reads the first rows one at a time. Then pages grow up to fourfold at each step, aiming
//     at a quarter of PageBytes.
//   - If a page of several rows exceeds a limit, it reads those rows one at a time. Halving the
//     page would make the server gather an oversized row again at every step.
//   - If a single row exceeds a limit, it reads only the key and marks the row as oversized.
type pager struct {
	*Snapshot
	path        key.Path
	after       *string  // the last key that was read or skipped
	skip        []string // later keys that no page may include, in order
	singleReads int      // how many more rows to read one at a time
	pageRows    int      // the rows in the next page, once singleReads is zero
	done        bool
}

// next returns the next rows. It may return none although the pager is not done.
func (p *pager) next(ctx context.Context) ([]Row, error) {
	count := p.pageRows
	if p.singleReads > 0 {
		count = 1
		p.singleReads--
	}
	rows, size, err := p.page(ctx, count, "1", p.PageBytes)
	switch {
	case exceedsLimit(err) && count > 1:
		p.singleReads = count
		p.pageRows = max(1, count/4)
		return nil, nil
	case exceedsLimit(err):
		rows, _, err = p.page(ctx, 1, "{}", unbounded)
		if len(rows) == 1 {
			// A leaf comes with its value even for this query, and a branch comes empty.
			rows[0].Oversized = len(rows[0].Members) == 0
		}
		p.singleReads = min(p.singleReads, initialSingleReads)
	case err == nil && p.singleReads == 0:
		rowsThatFit := p.PageBytes / 4 * len(rows) / size
		p.pageRows = max(1, min(4*p.pageRows, maxPageRows, rowsThatFit))
	}
	if err != nil {
		return nil, err
	}
	switch {
	case len(rows) == count:
		p.after = &rows[count-1].Key
	case len(p.skip) > 0:
		p.after = &p.skip[0]
		p.skip = p.skip[1:]
	default:
		p.done = true
	}
	return rows, nil
}

// page applies rowQuery to the next count rows, and returns them with the size of their JSON.
func (p *pager) page(ctx context.Context, count int, rowQuery string, limit int) ([]Row, int, error) {
	window := fmt.Appendf(nil, `[{"first":%d`, count)
	if p.after != nil {
		window = jsonform.AppendString(append(window, `,"after":`...), *p.after)
	}
	if len(p.skip) > 0 {
		window = jsonform.AppendString(append(window, `,"before":`...), p.skip[0])
	}
	text, err := p.readAt(ctx, p.path, string(window)+"},"+rowQuery+"]", limit)
	if err != nil {
		return nil, 0, err
	}
	var objects []jsontext.Value
	if err := json.Unmarshal(text, &objects); err != nil {
		return nil, 0, err
	}
	rows := make([]Row, len(objects))
	decoder := new(jsontext.Decoder)
	for i, object := range objects {
		rest, keyed := bytes.CutPrefix(object, []byte(`{"$key":`))
		decoder.Reset(bytes.NewBuffer(rest))
		k, err := decoder.ReadToken()
		if !keyed || err != nil {
			return nil, 0, fmt.Errorf("the server sent a row without a key: %.80s", object)
		}
		afterKey := rest[decoder.InputOffset() : len(rest)-1]
		rows[i] = Row{Key: k.String(), Members: bytes.TrimPrefix(afterKey, []byte(","))}
	}
	return rows, len(text), nil
}

package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/url"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/wire"
)

// unbounded is a limit on a reply's size that never applies. It leaves room for read to add one.
const unbounded = math.MaxInt - 1

// A Snapshot is a server's tree at one clock.
type Snapshot struct {
	Clock graph.Clock
	// Indexes are the top-level keys that the server maintains, in order. The
	// rows of the root leave them out.
	Indexes []string
	// PageBytes bounds the reply for a page of rows.
	PageBytes int

	route Route
	asof  url.Values
}

// Snapshot returns the tree as of a clock, or as it is now if asof is nil.
func (s Server) Snapshot(ctx context.Context, asof *graph.Clock) (*Snapshot, error) {
	snapshot := &Snapshot{route: s.Read, PageBytes: 4 << 20}
	if asof != nil {
		snapshot.pin(*asof)
	}
	var indexes struct {
		Rows []struct {
			Key string `json:"$key"`
		} `json:"$$indexes"`
	}
	clock, err := snapshot.read(ctx, []byte(`{"$$indexes":[{},{}]}`), unbounded, &indexes)
	snapshot.pin(clock)
	for _, row := range indexes.Rows {
		snapshot.Indexes = append(snapshot.Indexes, row.Key)
	}
	return snapshot, err
}

func (s *Snapshot) pin(clock graph.Clock) {
	s.Clock = clock
	s.asof = url.Values{"asof": {strconv.FormatUint(uint64(clock), 10)}}
}

// Peek returns the JSON of the value at a path, "{}" for a branch, or "null" for
// nothing. It follows links.
func (s *Snapshot) Peek(ctx context.Context, path key.Path) (jsontext.Value, error) {
	return s.readAt(ctx, path, "{}", unbounded)
}

func (s *Snapshot) readAt(ctx context.Context, path key.Path, query string, limit int) (jsontext.Value, error) {
	var data struct {
		At jsontext.Value `json:"at"`
	}
	form := fmt.Appendf(nil, `{"at":{"$alias":%s,"$query":%s}}`, graph.Link(path...).Text(), query)
	_, err := s.read(ctx, form, limit, &data)
	return data.At, err
}

func (s *Snapshot) read(ctx context.Context, form []byte, limit int, data any) (graph.Clock, error) {
	body, err := s.route(ctx, s.asof, form)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, int64(limit)+1))
	if err != nil {
		return 0, fmt.Errorf("cannot read the server's reply: %w", err)
	}
	if len(text) > limit {
		return 0, wire.TooLarge
	}
	reply := struct {
		Data  any         `json:"data"`
		Clock graph.Clock `json:"clock"`
	}{Data: data}
	err = json.Unmarshal(text, &reply)
	return reply.Clock, err
}

// exceedsLimit reports whether a read failed because it asked for too much at once.
func exceedsLimit(err error) bool {
	return errors.Is(err, wire.TooLarge) || errors.Is(err, wire.Timeout)
}

package exporter

import (
	"context"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// opening tells an import that $link and the like are not a user's keys.
const opening = `{"` + record.Marker + `":1`

func (e *export) value(form []byte) {
	if form[0] == '{' {
		e.put(opening + "," + string(form[1:]) + "\n")
	} else {
		e.put(opening + `,"$value":` + string(form) + "}\n")
	}
}

func (e *export) object(ctx context.Context) (err error) {
	e.put(opening)
	e.Rows, err = e.members(ctx, e.Path, ",\n", "\n")
	e.put("\n}\n")
	return err
}

// members writes the children of a branch, with lead before the first.
func (e *export) members(ctx context.Context, path key.Path, lead, newline string) (count int, err error) {
	err = e.each(ctx, path, func(row remote.Row) (err error) {
		e.put(lead + string(jsonform.AppendString(nil, key.Member(row.Key))) + ":")
		lead, count = ","+newline, count+1
		if !row.Huge {
			_, err = e.out.Write(row.Form())
			return err
		}
		e.put("{")
		_, err = e.members(ctx, path.Child(row.Key), newline, newline)
		e.put(newline + "}")
		return err
	})
	return count, err
}

func (e *export) lines(ctx context.Context) error {
	return e.each(ctx, e.Path, func(row remote.Row) (err error) {
		e.Rows++
		e.put(`{"` + record.KeyName + `":` + string(jsonform.AppendString(nil, row.Key)))
		if row.Huge {
			_, err = e.members(ctx, e.Path.Child(row.Key), ",", "")
		} else if len(row.Members) > 0 {
			e.put("," + string(row.Members))
		}
		if err == nil {
			_, err = e.out.WriteString("}\n")
		}
		return err
	})
}

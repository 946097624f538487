package exporter

import (
	"context"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// exportPrefix starts a JSON export. It tells an import that $link and the like are operators,
// not the user's keys.
const exportPrefix = `{"` + record.Marker + `":1`

// writeValue writes the export of a single leaf.
func (e *export) writeValue(form []byte) {
	if form[0] == '{' {
		e.writeString(exportPrefix + "," + string(form[1:]) + "\n")
	} else {
		e.writeString(exportPrefix + `,"$value":` + string(form) + "}\n")
	}
}

func (e *export) writeObject(ctx context.Context) (err error) {
	e.writeString(exportPrefix)
	e.Rows, err = e.writeMembers(ctx, e.Path, ",\n", "\n")
	e.writeString("\n}\n")
	return err
}

// writeMembers writes the children of a branch as members of an object, and counts them. It
// writes separator before the first member, and a comma and newline before each of the others.
func (e *export) writeMembers(ctx context.Context, path key.Path, separator, newline string) (count int, err error) {
	err = e.eachRow(ctx, path, func(row remote.Row) (err error) {
		e.writeString(separator + string(jsonform.AppendString(nil, key.Member(row.Key))) + ":")
		separator = "," + newline
		count++
		if !row.Oversized {
			_, err = e.out.Write(row.Form())
			return err
		}
		e.writeString("{")
		_, err = e.writeMembers(ctx, path.Child(row.Key), newline, newline)
		e.writeString(newline + "}")
		return err
	})
	return count, err
}

func (e *export) writeLines(ctx context.Context) error {
	return e.eachRow(ctx, e.Path, func(row remote.Row) (err error) {
		e.Rows++
		e.writeString(`{"` + record.KeyName + `":` + string(jsonform.AppendString(nil, row.Key)))
		if row.Oversized {
			if _, err := e.writeMembers(ctx, e.Path.Child(row.Key), ",", ""); err != nil {
				return err
			}
		} else if len(row.Members) > 0 {
			e.writeString("," + string(row.Members))
		}
		_, err = e.out.WriteString("}\n")
		return err
	})
}

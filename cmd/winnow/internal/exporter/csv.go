package exporter

import (
	"context"
	"encoding/csv"
	"fmt"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/sheet"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// maxColumns is the most columns that Excel can open.
const maxColumns = 16384

// fieldNames returns the sorted names of the fields of all rows.
func (e *export) fieldNames(ctx context.Context) ([]string, error) {
	names := map[string]bool{}
	nested := false
	err := e.eachRowAsFields(ctx, func(k string, fields []jsonform.Value) error {
		for _, field := range fields {
			names[field.Name] = true
			if !nested && (field.Kind == jsonform.Object || field.Kind == jsonform.Array) {
				nested = true
				e.Notes = append(e.Notes, fmt.Sprintf("what is not text, a number or a boolean, as in %s, is written as JSON and imports as text; --format json keeps it", e.Path.Child(k)))
			}
		}
		if len(names) >= maxColumns {
			return fmt.Errorf("the rows of %s have more fields than the %d columns of a spreadsheet; export a deeper PATH, or use --format jsonl", e.Path, maxColumns)
		}
		return nil
	})
	return slices.Sorted(maps.Keys(names)), err
}

// writeCSV reads the rows twice, since the header must name the fields of all of them.
func (e *export) writeCSV(ctx context.Context) error {
	names, err := e.fieldNames(ctx)
	if err != nil {
		return err
	}
	columns := map[string]int{}
	cells := []string{record.KeyName}
	for _, name := range names {
		columns[name] = len(cells)
		cells = append(cells, sheet.EscapeName(name))
	}
	out := csv.NewWriter(e.out)
	defer out.Flush() // This flushes into e.out, which keeps any error.
	if err := out.Write(cells); err != nil {
		return err
	}
	return e.eachRowAsFields(ctx, func(k string, fields []jsonform.Value) error {
		clear(cells)
		cells[0] = sheet.EscapeName(k)
		for _, field := range fields {
			if field.Kind != jsonform.Number && field.Kind != jsonform.Bool {
				field.Text = sheet.Escape(field.Text)
			}
			cells[columns[field.Name]] = field.Text
		}
		e.Rows++
		return out.Write(cells)
	})
}

// eachRowAsFields visits each row's key and fields. A row that is a leaf has the single field $value.
func (e *export) eachRowAsFields(ctx context.Context, visit func(k string, fields []jsonform.Value) error) error {
	return e.eachRow(ctx, e.Path, func(row remote.Row) error {
		if row.Oversized {
			return fmt.Errorf("%s is too large to be one row of CSV; export that path, or use --format json", e.Path.Child(row.Key))
		}
		form, err := jsonform.Parse(row.Form())
		if err != nil {
			return err
		}
		if form.Kind != jsonform.Object || len(form.Items) == 1 && record.IsOperator(form.Items[0].Name) {
			form.Name = record.ValueName
			return visit(row.Key, []jsonform.Value{form})
		}
		return visit(row.Key, form.Items)
	})
}

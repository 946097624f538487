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

// maxColumns is what Excel opens.
const maxColumns = 16384

// csv reads the rows twice, since the header must name the fields of all of them.
func (e *export) csv(ctx context.Context) error {
	columns, nested := map[string]int{}, false
	err := e.eachFields(ctx, func(k string, fields []jsonform.Value) error {
		for _, field := range fields {
			columns[field.Name] = 0
			if !nested && (field.Kind == jsonform.Object || field.Kind == jsonform.Array) {
				nested = true
				e.Notes = append(e.Notes, fmt.Sprintf("what is not text, a number or a boolean, as in %s, is written as JSON and imports as text; --format json keeps it", e.Path.Child(k)))
			}
		}
		if len(columns) >= maxColumns {
			return fmt.Errorf("the rows of %s have more fields than the %d columns of a spreadsheet; export a deeper PATH, or use --format jsonl", e.Path, maxColumns)
		}
		return nil
	})
	if err != nil {
		return err
	}
	cells := []string{record.KeyName}
	for _, name := range slices.Sorted(maps.Keys(columns)) {
		columns[name] = len(cells)
		cells = append(cells, sheet.GuardName(name))
	}
	out := csv.NewWriter(e.out)
	defer out.Flush() // into e.out, which keeps any error
	if err := out.Write(cells); err != nil {
		return err
	}
	return e.eachFields(ctx, func(k string, fields []jsonform.Value) error {
		clear(cells)
		cells[0] = sheet.GuardName(k)
		for _, field := range fields {
			if field.Kind != jsonform.Number && field.Kind != jsonform.Bool {
				field.Text = sheet.Guard(field.Text)
			}
			cells[columns[field.Name]] = field.Text
		}
		e.Rows++
		return out.Write(cells)
	})
}

// eachFields visits the rows, giving one that is a leaf the single field $value.
func (e *export) eachFields(ctx context.Context, visit func(k string, fields []jsonform.Value) error) error {
	return e.each(ctx, e.Path, func(row remote.Row) error {
		if row.Huge {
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

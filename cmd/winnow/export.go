package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/eliasdb"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/exporter"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph"
)

type exportFlags struct {
	treeFlags
	exporter.Options
	asof uint64
}

func exportCommand() *cobra.Command {
	var f exportFlags
	c := f.declare(&cobra.Command{
		Use:     "export [PATH] [FILE]",
		Short:   "Write a part of the tree as JSON, JSON Lines, CSV or EliasDB's JSON",
		Example: "  winnow export users users.csv\n  winnow export > tree.json\n  winnow export propgraph/main graph.json --format eliasdb",
		RunE:    f.run,
	})
	c.Flags().Lookup("file").Usage = "the same as FILE"
	c.Flags().Var(&f.Format, "format", "json, jsonl, csv or eliasdb (default: by extension, or else json)")
	c.Flags().Uint64Var(&f.asof, "asof", 0, "export the tree as it was at this clock")
	c.Flags().BoolVar(&f.BOM, "bom", false, "start with a byte-order mark, by which Excel knows UTF-8")
	return c
}

func (f *exportFlags) run(c *cobra.Command, args []string) error {
	path, name, err := f.pathAndFile(args)
	if err != nil {
		return err
	}
	f.Path = path
	f.Format = cmp.Or(f.Format, record.FormatOf(name), record.JSON)
	var asof *graph.Clock
	if c.Flags().Changed("asof") {
		asof = new(graph.Clock(f.asof))
	}
	tree, err := f.routes().Snapshot(c.Context(), asof)
	if err != nil {
		return err
	}
	// If the data goes to the terminal, a bar would be drawn over it.
	bar := newBar(c, "rows read", -1, name != "" || !onTerminal(os.Stdout))
	f.Progress = func() { _ = bar.Add(1) }
	var summary exporter.Summary
	var description string
	write := func(out io.Writer) (err error) {
		if f.Format == record.EliasDB {
			description, err = f.exportPartition(c, args, tree, out)
			return err
		}
		summary, err = exporter.Run(c.Context(), tree, out, f.Options)
		description = fmt.Sprintf("%s of %s", counted(summary.Rows, "row"), path)
		return err
	}
	if name == "" {
		err = write(c.OutOrStdout())
	} else {
		err = exporter.ToFile(name, write)
	}
	_ = bar.Finish() // The export does not depend on drawing the bar.
	if err != nil && name != "" {
		return fmt.Errorf("%w (%s was not written)", err, name)
	}
	if err != nil {
		return err
	}
	printNotes(c, summary.Notes)
	fmt.Fprintf(c.ErrOrStderr(), "Exported %s at clock %d.\n", description, tree.Clock)
	return nil
}

func (f *exportFlags) exportPartition(c *cobra.Command, args []string, tree *remote.Snapshot, out io.Writer) (description string, _ error) {
	if len(args) == 0 {
		return "", errors.New("give the partition, as in: winnow export propgraph/main --format eliasdb")
	}
	if f.BOM {
		return "", errors.New("--bom does not apply to EliasDB's JSON")
	}
	partition, err := eliasdb.Partition(args[0])
	if err != nil {
		return "", err
	}
	counts, err := eliasdb.Export(c.Context(), tree, out, partition, f.Progress)
	return describePartition(counts, "of", partition), err
}

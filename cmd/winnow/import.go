package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/eliasdb"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/importer"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
)

type importFlags struct {
	treeFlags
	importer.Options
	encoding string
	batch    int
}

func importCommand() *cobra.Command {
	var f importFlags
	c := f.declare(&cobra.Command{
		Use:     "import PATH [FILE]",
		Short:   "Write a JSON, JSON Lines, CSV or EliasDB file into the tree",
		Example: "  winnow import users users.csv --key email\n  winnow import / < tree.json\n  winnow import propgraph/main graph.json --format eliasdb",
		RunE:    f.run,
	})
	limits := server.DefaultLimits()
	f.KeyBytes = limits.KeyBytes
	f.ValueBytes = limits.ValueBytes
	flags := c.Flags()
	flags.Lookup("file").Usage = "the same as FILE"
	flags.Var(&f.Format, "format", "json, jsonl, csv or eliasdb (default: by extension or content)")
	flags.StringVar(&f.Key, "key", "", "the column or member with each row's key (default: rows are numbered)")
	flags.StringVar(&f.Form, "form", "", "plain if names such as $link are data, winnow if they are as in an export (default: winnow for an export)")
	flags.StringVar(&f.encoding, "encoding", "", "the encoding of a file without a byte-order mark, such as windows-1250")
	flags.StringVar(&f.CSV.Delimiter, "delimiter", "", "CSV: the character between cells, or tab")
	flags.IntVar(&f.CSV.HeaderLine, "header-line", 0, "CSV: the line that names the columns")
	flags.IntVar(&f.CSV.LastLine, "last-line", 0, "CSV: the line of the last row, above any totals or footer")
	flags.StringSliceVar(&f.CSV.Columns, "columns", nil, "CSV: names for a file without a header, or in place of the --header-line")
	flags.StringVar(&f.CSV.Decimal, "decimal", "", "CSV: point for 1,234.5 or comma for 1.234,5")
	flags.StringToStringVar(&f.CSV.Types, "type", nil, "CSV: COLUMN=text, number or boolean; * stands for all other columns")
	flags.BoolVar(&f.CSV.KeepSpaces, "keep-spaces", false, "CSV: keep the spaces around cells")
	flags.BoolVar(&f.CSV.LooseQuotes, "loose-quotes", false, "CSV: take a stray quote as part of its cell")
	flags.IntVar(&f.batch, "batch", 0, "EliasDB: how many nodes and edges go into one commit (default: all)")
	flags.Var((*size)(&f.KeyBytes), "max-key", "the server's longest key")
	flags.Var((*size)(&f.ValueBytes), "max-value", "the server's largest value")
	flags.DurationVar(&f.RetryTimeout, "retry", 30*time.Second, "how long to keep trying a server that goes away")
	flags.BoolVar(&f.DryRun, "dry-run", false, "check the file and write nothing")
	return c
}

func (f *importFlags) run(c *cobra.Command, args []string) error {
	file, err := f.open(c, args)
	if err != nil {
		return importer.NothingWritten(err)
	}
	defer file.Close()
	if f.Format == record.EliasDB || f.Format == "" && eliasdb.Recognize(c.Context(), f.Path, file) {
		return f.importPartition(c, args[0], file)
	}
	if c.Flags().Changed("batch") {
		return importer.NothingWritten(errors.New("--batch goes with --format eliasdb"))
	}
	var bar *progressbar.ProgressBar
	finish := func() {
		if bar != nil {
			_ = bar.Finish() // The import does not depend on drawing the bar.
		}
	}
	f.Stage = func(name string) {
		finish()
		// A full bar disappears for good, but a stage may read the file twice. The extra byte
		// keeps the bar from filling.
		bar = newBar(c, name, file.Size+1, true)
		file.Progress = func(bytes int64) { _ = bar.Set64(bytes) }
	}
	summary, err := importer.Run(c.Context(), f.routes(), file, f.Options)
	finish()
	printNotes(c, summary.Notes)
	if err != nil {
		return err
	}
	return f.report(c, fmt.Sprintf("%s (%s) into %s", counted(summary.Rows, "row"), counted(summary.Values, "value"), f.Path), summary.Clock)
}

func (f *importFlags) importPartition(c *cobra.Command, name string, file *textfile.File) error {
	partition, err := eliasdb.Partition(name)
	if f.batch < 0 {
		err = fmt.Errorf("--batch takes a number of nodes and edges, not %d", f.batch)
	}
	c.Flags().Visit(func(flag *pflag.Flag) {
		if strings.HasPrefix(flag.Usage, "CSV:") || flag.Name == "key" || flag.Name == "form" {
			err = fmt.Errorf("--%s does not apply to EliasDB's JSON", flag.Name)
		}
	})
	if err != nil {
		return importer.NothingWritten(err)
	}
	if file.Guess != "" {
		printNotes(c, []string{file.Guess})
	}
	parsed, err := eliasdb.Parse(c.Context(), file, partition, f.batch)
	if err != nil {
		return importer.NothingWritten(err)
	}
	var clock graph.Clock
	if !f.DryRun {
		clock, err = parsed.Send(c.Context(), f.routes().NewWriter(f.RetryTimeout))
		if err != nil {
			return err
		}
	}
	return f.report(c, describePartition(parsed.Counts, "into", partition), clock)
}

func (f *importFlags) report(c *cobra.Command, what string, clock graph.Clock) (err error) {
	if f.DryRun {
		_, err = fmt.Fprintf(c.OutOrStdout(), "Would import %s.\n", what)
	} else {
		_, err = fmt.Fprintf(c.OutOrStdout(), "Imported %s at clock %d.\n", what, clock)
	}
	return err
}

// open opens the input that the arguments name, and sets f.Path and f.Name.
func (f *importFlags) open(c *cobra.Command, args []string) (_ *textfile.File, err error) {
	f.Path, f.Name, err = f.pathAndFile(args)
	if err != nil {
		return nil, err
	}
	// A single argument is probably the file if it has a file's extension, or nothing is piped in.
	onlyFile := len(args) == 1 && f.file == "" && (record.FormatOf(args[0]) != "" || onTerminal(os.Stdin))
	if len(args) == 0 || onlyFile {
		return nil, errors.New("give a PATH in the tree and then the file, as in: winnow import users users.csv (/ is the root, and - is standard input)")
	}
	if f.Name == "" {
		return textfile.Spool(c.Context(), interruptible(c.Context(), c.InOrStdin()), f.encoding)
	}
	return textfile.Open(c.Context(), f.Name, f.encoding)
}

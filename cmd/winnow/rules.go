package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/ruletest"
)

func rulesCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "rules",
		Short: "Explain and test access rules",
		// Without these, a misspelt subcommand would print the help and succeed.
		Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error { return c.Help() },
	}
	c.AddCommand(explainCommand(), testRulesCommand())
	return c
}

type explainFlags struct {
	treeFlags
	user    string
	claims  []string
	isWrite bool
}

func explainCommand() *cobra.Command {
	var f explainFlags
	c := f.declare(&cobra.Command{
		Use:   "explain [PATH] [QUERY | WRITE]",
		Short: "Show which rules decide a user's query or write on a running server, and why",
		Long:  "Show which rules decide a user's query or write on a running server, and why.\nIt needs an admin's token, and writes nothing.",
		Example: "  winnow rules explain --as ann rooms/lobby\n" +
			"  winnow rules explain --as ann --claim role=editor --write rooms/lobby '{\"topic\": \"Lunch\"}'",
		RunE: f.run,
	})
	c.Flags().StringVar(&f.user, "as", "", "the user's id (default: a client without a token)")
	c.Flags().StringArrayVar(&f.claims, "claim", nil, "give the user a claim, as NAME=TEXT or NAME:=JSON")
	c.Flags().BoolVar(&f.isWrite, "write", false, "the JSON is a write, not a query")
	return c
}

func (f *explainFlags) run(c *cobra.Command, args []string) error {
	member, defaultJSON := "query", "1"
	if f.isWrite {
		member, defaultJSON = "write", ""
	}
	form, err := f.form(c, args, defaultJSON)
	if err != nil {
		return err
	}
	// Parsing here gives a mistake the line and column that it has in the user's text.
	parsed, err := jsonform.Parse(form)
	if err != nil {
		return err
	}
	claims, err := claimsOf(f.user, f.claims)
	if err != nil {
		return err
	}
	encoded, _ := json.Marshal(claims) // This cannot fail, since parseClaims has checked the JSON.
	request := fmt.Appendf(nil, `{"claims":%s,%q:%s}`, encoded, member, parsed.JSON())
	reply, err := f.call(c.Context(), explainRoute, nil, request)
	if err != nil {
		return err
	}
	defer reply.Close()
	var explanation struct{ Text string }
	if err := json.NewDecoder(reply).Decode(&explanation); err != nil {
		return err
	}
	_, err = io.WriteString(c.OutOrStdout(), explanation.Text)
	return err
}

// claimsOf returns the claims that --as and --claim give, or nil if there is no user.
func claimsOf(user string, pairs []string) (access.Claims, error) {
	if user == "" && len(pairs) > 0 {
		return nil, errors.New("--claim needs a user; name one with --as")
	}
	if user == "" {
		return nil, nil
	}
	return parseClaims(append([]string{"sub=" + user}, pairs...))
}

func testRulesCommand() *cobra.Command {
	var config string
	var verbose bool
	c := &cobra.Command{
		Use:     "test FILE...",
		Short:   "Run YAML files of allowed and refused cases, with no server",
		Example: "  winnow rules test rules.test.yaml --config winnow.yaml",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(c *cobra.Command, files []string) error {
			passed, failed := 0, 0
			for _, file := range files {
				results, err := ruletest.Run(c.Context(), config, file)
				if err != nil {
					return err
				}
				for _, r := range results {
					printResult(c.OutOrStdout(), file, r, verbose)
					if r.Failure == "" {
						passed++
					} else {
						failed++
					}
				}
			}
			fmt.Fprintf(c.OutOrStdout(), "%d passed, %d failed\n", passed, failed)
			if failed > 0 {
				return errors.New("the rules do not do what the cases expect")
			}
			return nil
		},
	}
	c.Flags().StringVar(&config, "config", "winnow.yaml", "the configuration file; its secrets are not needed")
	c.Flags().BoolVarP(&verbose, "verbose", "v", false, "explain the cases that pass too")
	return c
}

func printResult(out io.Writer, file string, r ruletest.Result, verbose bool) {
	status, details := "ok  ", r.Explanation
	if r.Failure != "" {
		status, details = "FAIL", r.Failure+"\n"+details
	}
	fmt.Fprintf(out, "%s %s:%d: %s\n", status, file, r.Line, cmp.Or(r.Name, "(no name)"))
	if r.Failure == "" && !verbose {
		return
	}
	for line := range strings.Lines(details + "\n") {
		if line != "\n" {
			line = "     " + line
		}
		fmt.Fprint(out, line)
	}
}

package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// The annotations in which cobra keeps a flag's groups, each as names joined by spaces.
const (
	exclusiveGroups = "cobra_annotation_mutually_exclusive"
	requiredGroups  = "cobra_annotation_one_required"
)

// An empty variable counts as unset, except for these flags: it turns the listener
// off, and a configuration that has gone missing must not pass for none.
var emptyCounts = []string{"text-listen", "config"}

const environmentHelp = `{{if .HasAvailableLocalFlags}}
A flag such as --log-level can also be set by WINNOW_LOG_LEVEL, or for one command by WINNOW_SERVE_LOG_LEVEL.
{{end}}`

// An environment gives the flags that a command line leaves out the values of their variables.
type environment struct {
	used []string
}

// extend makes e apply to every command under root.
func (e *environment) extend(root *cobra.Command) {
	cobra.EnableTraverseRunHooks = true // or a command's own hook would replace this one
	root.SetUsageTemplate(root.UsageTemplate() + environmentHelp)
	root.PersistentPreRunE = func(c *cobra.Command, _ []string) error {
		if err := e.apply(c.Flags(), c.CommandPath()); err != nil {
			return err
		}
		return e.apply(c.Flags(), root.Name())
	}
}

func variableOf(scope string, flag *pflag.Flag) string {
	return strings.ToUpper(strings.NewReplacer("-", "_", " ", "_").Replace(scope + "_" + flag.Name))
}

// apply uses the variables of one scope. Some may be meant for another command, so
// those that do not go with what is set already are left out.
func (e *environment) apply(flags *pflag.FlagSet, scope string) error {
	values := map[*pflag.Flag]string{}
	var offered []*pflag.Flag
	flags.VisitAll(func(flag *pflag.Flag) {
		value, set := os.LookupEnv(variableOf(scope, flag))
		value = strings.TrimRight(value, "\r\n") // from a file of variables, or of a secret
		overruled := flag.Changed || slices.ContainsFunc(rivals(flags, flag), func(rival *pflag.Flag) bool { return rival.Changed })
		if set && !overruled && flag.Name != "help" && (value != "" || slices.Contains(emptyCounts, flag.Name)) {
			offered = append(offered, flag)
			values[flag] = value
		}
	})
	for _, flag := range offered {
		variable, contested := variableOf(scope, flag), false
		for _, rival := range rivals(flags, flag) {
			if _, set := values[rival]; set && choosesMode(flag) == choosesMode(rival) {
				return fmt.Errorf("%s and %s are both set; choose with --%s or --%s", variable, variableOf(scope, rival), flag.Name, rival.Name)
			} else if set {
				contested = true
			}
		}
		if contested && !choosesMode(flag) {
			continue
		}
		if err := assign(flags, flag, values[flag]); err != nil {
			return fmt.Errorf("%s is not a value for --%s: %w", variable, flag.Name, err)
		}
		e.used = append(e.used, variable)
	}
	return nil
}

// rivals returns the flags that cannot be given together with one.
func rivals(flags *pflag.FlagSet, flag *pflag.Flag) (others []*pflag.Flag) {
	for name := range strings.FieldsSeq(strings.Join(flag.Annotations[exclusiveGroups], " ")) {
		if name != flag.Name {
			others = append(others, flags.Lookup(name))
		}
	}
	return others
}

// choosesMode reports whether a flag is one of those of which its command needs one.
func choosesMode(flag *pflag.Flag) bool { return len(flag.Annotations[requiredGroups]) > 0 }

// assign takes each line for a flag that can be repeated. Its error does not repeat the value.
func assign(flags *pflag.FlagSet, flag *pflag.Flag, value string) error {
	items := []string{value}
	if _, repeatable := flag.Value.(pflag.SliceValue); repeatable {
		items = strings.FieldsFunc(value, func(r rune) bool { return r == '\r' || r == '\n' })
	}
	for _, item := range items {
		invalid, failed := errors.AsType[*pflag.InvalidValueError](flags.Set(flag.Name, item))
		switch {
		case !failed:
		case flag.Value.Type() == "bool":
			return errors.New("it takes true or false")
		case strings.Contains(invalid.Unwrap().Error(), item):
			return fmt.Errorf("it takes %s (%s)", flag.Value.Type(), flag.Usage)
		default:
			return invalid.Unwrap()
		}
	}
	return nil
}

// explain adds to a command's error what its command line does not show. Many values
// turn out to be wrong only when they are used.
func (e *environment) explain(err error) error {
	if len(e.used) == 0 {
		return err
	}
	return fmt.Errorf("%w (with %s from the environment)", err, strings.Join(e.used, ", "))
}

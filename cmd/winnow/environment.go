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

// An empty variable counts as unset, except for these flags. An empty --text-listen turns the
// listener off. An empty --config is an error, so that a server whose configuration has gone
// missing does not start without one.
var flagsAllowingEmpty = []string{"text-listen", "config"}

const environmentHelp = `{{if .HasAvailableLocalFlags}}
A flag such as --log-level can also be set by WINNOW_LOG_LEVEL, or for one command by WINNOW_SERVE_LOG_LEVEL.
{{end}}`

// An environment fills in the flags that a command line leaves out, from environment variables.
type environment struct {
	used []string // the names of the variables that were applied
}

// extend makes e apply to every command under root.
func (e *environment) extend(root *cobra.Command) {
	cobra.EnableTraverseRunHooks = true // Otherwise a subcommand's own hook would replace this one.
	root.SetUsageTemplate(root.UsageTemplate() + environmentHelp)
	root.PersistentPreRunE = func(c *cobra.Command, _ []string) error {
		if err := e.apply(c.Flags(), c.CommandPath()); err != nil {
			return err
		}
		return e.apply(c.Flags(), root.Name())
	}
}

func variableName(scope string, flag *pflag.Flag) string {
	return strings.ToUpper(strings.NewReplacer("-", "_", " ", "_").Replace(scope + "_" + flag.Name))
}

// apply sets flags from the variables of one scope, which is a subcommand or the whole program.
//
// A variable may be meant for another subcommand, so conflicts are resolved where possible. A
// flag that is already set wins over any variable. Between two variables, the one that chooses
// the command's mode wins. Any other conflict is an error.
func (e *environment) apply(flags *pflag.FlagSet, scope string) error {
	values := map[*pflag.Flag]string{}
	var candidates []*pflag.Flag
	flags.VisitAll(func(flag *pflag.Flag) {
		value, set := lookupVariable(scope, flag)
		if set && !overridden(flags, flag) {
			candidates = append(candidates, flag)
			values[flag] = value
		}
	})
	for _, flag := range candidates {
		variable := variableName(scope, flag)
		hasConflict := false
		for _, other := range conflictingFlags(flags, flag) {
			if _, set := values[other]; !set {
				continue
			}
			if choosesMode(flag) == choosesMode(other) {
				return fmt.Errorf("%s and %s are both set; choose with --%s or --%s", variable, variableName(scope, other), flag.Name, other.Name)
			}
			hasConflict = true
		}
		if hasConflict && !choosesMode(flag) {
			continue
		}
		if err := assign(flags, flag, values[flag]); err != nil {
			return fmt.Errorf("%s is not a value for --%s: %w", variable, flag.Name, err)
		}
		e.used = append(e.used, variable)
	}
	return nil
}

// lookupVariable returns the value of a flag's variable, and whether it counts as set.
func lookupVariable(scope string, flag *pflag.Flag) (value string, set bool) {
	value, set = os.LookupEnv(variableName(scope, flag))
	if !set || flag.Name == "help" {
		return "", false
	}
	// A value that was read from a file often ends with a newline.
	value = strings.TrimRight(value, "\r\n")
	return value, value != "" || slices.Contains(flagsAllowingEmpty, flag.Name)
}

// overridden reports whether flag, or a flag that conflicts with it, is already set.
func overridden(flags *pflag.FlagSet, flag *pflag.Flag) bool {
	isSet := func(f *pflag.Flag) bool { return f.Changed }
	return flag.Changed || slices.ContainsFunc(conflictingFlags(flags, flag), isSet)
}

// conflictingFlags returns the flags that cannot be given together with flag.
func conflictingFlags(flags *pflag.FlagSet, flag *pflag.Flag) (others []*pflag.Flag) {
	for name := range strings.FieldsSeq(strings.Join(flag.Annotations[exclusiveGroups], " ")) {
		if name != flag.Name {
			others = append(others, flags.Lookup(name))
		}
	}
	return others
}

// choosesMode reports whether flag is in a group of which its command requires one, as shell
// requires --data or --server.
func choosesMode(flag *pflag.Flag) bool { return len(flag.Annotations[requiredGroups]) > 0 }

// assign sets a flag. A repeatable flag gets one item from each line of the value. The error
// never quotes the value, which may be a secret.
func assign(flags *pflag.FlagSet, flag *pflag.Flag, value string) error {
	items := []string{value}
	if _, repeatable := flag.Value.(pflag.SliceValue); repeatable {
		items = strings.FieldsFunc(value, func(r rune) bool { return r == '\r' || r == '\n' })
	}
	for _, item := range items {
		err := flags.Set(flag.Name, item)
		invalid, failed := errors.AsType[*pflag.InvalidValueError](err)
		switch {
		case !failed:
			continue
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

// explain adds the names of the applied variables to a command's error. The command line does
// not show them, and many values turn out to be wrong only when they are used.
func (e *environment) explain(err error) error {
	if len(e.used) == 0 {
		return err
	}
	return fmt.Errorf("%w (with %s from the environment)", err, strings.Join(e.used, ", "))
}

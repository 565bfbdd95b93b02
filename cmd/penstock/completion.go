package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/perf"
)

// choice is a flag that takes one of a few words.
type choice struct {
	value *string
	words []string
}

func newChoice(value *string, preset string, words ...string) choice {
	*value = preset
	return choice{value, words}
}

func (choice) Type() string     { return "string" }
func (c choice) String() string { return *c.value }

func (c choice) Set(text string) error {
	if text = strings.ToLower(text); !slices.Contains(c.words, text) {
		return fmt.Errorf("want one of %s", strings.Join(c.words, ", "))
	}
	*c.value = text
	return nil
}

func offer(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

func offerFiles(orWords ...string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return slices.DeleteFunc(slices.Clone(orWords), func(word string) bool { return !strings.HasPrefix(word, typed) }), cobra.ShellCompDirectiveDefault
	}
}

func offerFolders() cobra.CompletionFunc {
	return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
}

// addCompletions tells the shell what a command's flags and arguments take, by the names in their help.
func addCompletions(cmd *cobra.Command) {
	register := func(flag *pflag.Flag) {
		if flag.NoOptDefVal == "" {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, flagCompletion(flag)) // It fails only for a flag that has one.
		}
	}
	cmd.Flags().VisitAll(register)
	cmd.PersistentFlags().VisitAll(register)
	switch use := cmd.Use; {
	case strings.Contains(use, "WORKLOAD"):
		cmd.ValidArgsFunction = offer("put", "get", "range", "stat", "list", "delete", "multipart", "mixed", "select-filter", "select-aggregate")
	case strings.Contains(use, "NAME|FILE"):
		cmd.ValidArgsFunction = offerFiles(hwprofiles.Names()...)
	case strings.Contains(use, "FILE"):
		cmd.ValidArgsFunction = offerFiles()
	case strings.Contains(use, "DRIVE"), strings.Contains(use, "DIR"):
		cmd.ValidArgsFunction = offerFolders()
	default:
		cmd.ValidArgsFunction = offer()
	}
}

func flagCompletion(flag *pflag.Flag) cobra.CompletionFunc {
	if c, ok := flag.Value.(choice); ok {
		return offer(c.words...)
	}
	switch flag.Name {
	case "profile":
		return offerFiles(append([]string{"detect"}, hwprofiles.Names()...)...)
	case "erasure":
		return offer("1+0", "1+1", "2+1", "2+2", "3+2", "4+2", "6+3", "8+4", "12+4")
	case "payload":
		return offer("signed", "unsigned", "trailer", "streaming")
	case "scenario":
		return offer(perf.ScenarioNames()...)
	case "budget":
		return cobra.FixedCompletions([]string{"rate=", "cpu=", "p99=", "memory="}, cobra.ShellCompDirectiveNoFileComp|cobra.ShellCompDirectiveNoSpace)
	case "expires":
		return offer("never", "24h", "30d", "90d")
	case "quota":
		return offer("none")
	case "prefix":
		return offer()
	}
	switch kind, _ := pflag.UnquoteUsage(flag); kind {
	case "file", "path":
		return offerFiles()
	case "folder":
		return offerFolders()
	}
	return offer()
}

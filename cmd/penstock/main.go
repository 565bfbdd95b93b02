// Command penstock is an S3 object store that speaks StorageGRID's S3 REST API.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func main() {
	if err := rootCommand().Execute(); err != nil {
		exit := exitError{1, err}
		if errors.As(err, &exit); exit.cause != nil {
			fmt.Fprintln(os.Stderr, "penstock:", err)
		}
		os.Exit(exit.status)
	}
}

// exitError ends the program with a status of its own, and silently if there is no cause.
type exitError struct {
	status int
	cause  error
}

func (e exitError) Error() string { return fmt.Sprint(e.cause) }

func rootCommand() *cobra.Command {
	root := commandGroup(&cobra.Command{
		Use:           "penstock",
		Short:         "An S3 object store that takes in data as fast as its drives make it durable",
		Version:       currentVersion(),
		Example:       "  penstock serve ./data\n  penstock admin status --credentials ./data/credentials\n  source <(penstock completion bash)",
		SilenceUsage:  true,
		SilenceErrors: true,
	}, serveCommand(), adminCommand(), fsckCommand(), benchCommand(), profileCommand(), perfCommand(), versionCommand())
	root.SetFlagErrorFunc(withFlagAdvice)
	root.InitDefaultCompletionCmd()
	examples := examples()
	walk(root, func(cmd *cobra.Command) {
		if cmd.Name() == "completion" {
			commandGroup(cmd)
		}
		addExample(cmd, examples)
		addCompletions(cmd)
	})
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Example, help.Args = "  penstock help admin tenant create", refuseUnknownTopic
	}
	return root
}

// walk visits a command's members before the command.
func walk(cmd *cobra.Command, visit func(*cobra.Command)) {
	for _, member := range cmd.Commands() {
		walk(member, visit)
	}
	visit(cmd)
}

// commandGroup makes a mistyped sub-command an error, which cobra would not.
func commandGroup(cmd *cobra.Command, members ...*cobra.Command) *cobra.Command {
	cmd.Args, cmd.RunE = refuseUnknownCommand, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(members...)
	return cmd
}

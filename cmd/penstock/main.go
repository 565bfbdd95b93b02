// Command penstock is an S3 object store that speaks StorageGRID's S3 REST API.
package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by the linker in release builds.
var version string

func main() {
	root := &cobra.Command{
		Use:           "penstock",
		Short:         "An S3 object store that takes in data as fast as its drives make it durable",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(serveCommand(), adminCommand(), fsckCommand(), benchCommand(), profileCommand(), perfCommand(), versionCommand())
	if err := root.Execute(); err != nil {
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

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "penstock %s %s %s/%s\n", currentVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}

func currentVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "dev"
}

package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func driveGiveUpCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "give-up DRIVE...",
		Short: "Let a stopped single node start without drives that are gone for good",
		Long: `Let a stopped single node start without drives that are gone for good. Name all the drives
that it still has. Without --force, it refuses if some data needs the missing ones.

If the node ever ran on the missing drives without any of these, what it wrote and
deleted meanwhile is undone. Never start a node on the missing drives alone afterwards.`,
		RunE: offline("Surveying", func(drives []string) (string, error) {
			if len(drives) == 0 {
				return "", errors.New("name all the drives that the stopped node still has")
			}
			missing, err := dataplane.GiveUpDrives(drives, force)
			return fmt.Sprintf("Gave up %d drive(s). Start the node with 'penstock serve', and watch the rebuild with 'penstock admin status'.", missing), err
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "go on even if some data cannot be read without the missing drives")
	return cmd
}

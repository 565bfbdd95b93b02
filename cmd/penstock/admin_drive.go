package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminDriveCommand(f *adminFlags) *cobra.Command {
	add := &cobra.Command{
		Use:   "add DIR",
		Short: "Add a folder on the server that --endpoint names as one more drive",
		Args:  oneArgument("a folder"),
		RunE:  f.run(adminCall.addDrive),
	}
	return commandGroup(&cobra.Command{Use: "drive", Short: "List, add and drain drives"}, driveListCommand(f), add, driveDrainCommand(f), driveGiveUpCommand())
}

func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return fmt.Errorf("name %s, as in: %s", what, cmd.UseLine())
		}
		return nil
	}
}

func driveListCommand(f *adminFlags) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the drives",
		Args:  cobra.NoArgs,
		RunE: f.run(func(c adminCall) error {
			status, err := c.client.Status(c.Context())
			switch {
			case err != nil:
				return err
			case asJSON:
				return printPrintableJSON(c.OutOrStdout(), status.Drives)
			}
			return c.printf("%s", driveTable(status.Drives))
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func driveTable(drives []dataplane.DriveStatus) string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	last := "METADATA"
	if slices.ContainsFunc(drives, func(d dataplane.DriveStatus) bool { return d.Node != "" }) {
		last = "NODE"
	}
	_, _ = fmt.Fprintln(table, "ID\tFOLDER\tSTATE\tSTORED\tFREE\tSIZE\t"+last)
	for _, d := range drives {
		state, free, size, note := d.State, "-", "-", cmp.Or(fmt.Sprintf("%.8s", printable(d.Node)), "-")
		if d.Draining && state != "draining" {
			state += ", draining"
		}
		if d.TotalBytes > 0 {
			free, size = sizeText(d.FreeBytes), sizeText(d.TotalBytes)
		}
		if d.Mirror {
			note = "mirror"
		}
		_, _ = fmt.Fprintf(table, "%.8s\t%s\t%s\t%s\t%s\t%s\t%s\n",
			printable(cmp.Or(d.ID, "-")), printable(cmp.Or(d.Dir, "-")), printable(state), sizeText(d.StoredBytes), free, size, note)
	}
	_ = table.Flush() // A Builder takes everything.
	for _, d := range drives {
		if d.Fault != "" {
			fmt.Fprintf(&b, "%s: %s\n", driveName(d), printable(d.Fault))
		}
	}
	return b.String()
}

func driveName(d dataplane.DriveStatus) string { return printable(cmp.Or(d.Dir, d.ID)) }

func (c adminCall) addDrive() error {
	dir, err := filepath.Abs(c.args[0])
	if err == nil {
		_, err = c.client.AddDrive(c.Context(), dir)
	}
	if err != nil {
		return err
	}
	return c.printf("%s is in service. Add it to the server's command line or config file: later starts must be given this folder too.\n", printable(dir))
}

func driveDrainCommand(f *adminFlags) *cobra.Command {
	var wait, cancel bool
	cmd := &cobra.Command{
		Use:   "drain DRIVE",
		Short: "Move everything off a drive, so that it can be removed",
		Long: `Move everything off a drive, so that it can be removed. This also works for a dead one.

DRIVE is its folder, its UUID, or the start of its UUID.`,
		Example: "  penstock admin drive drain /mnt/drive3 --wait",
		Args:    oneArgument("a drive"),
		RunE:    f.run(func(c adminCall) error { return c.drain(wait, cancel) }),
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "show progress until the drive can be removed")
	cmd.Flags().BoolVar(&cancel, "cancel", false, "stop draining, and keep the drive")
	cmd.MarkFlagsMutuallyExclusive("wait", "cancel")
	return cmd
}

func (c adminCall) drain(wait, cancel bool) error {
	status, err := c.client.Status(c.Context())
	if err != nil {
		return err
	}
	d, err := findDrive(status.Drives, c.args[0])
	if err != nil {
		return err
	}
	switch status, err = c.client.SetDraining(c.Context(), d.ID, !cancel); {
	case err != nil:
		return err
	case cancel:
		return c.printf("%s is not being drained, and stays a member.\n", driveName(d))
	case !wait:
		return c.printf("%s is being drained. Keep it until 'penstock admin drive list' no longer shows its ID.\n", driveName(d))
	}
	return c.awaitDrain(status, d)
}

// awaitDrain waits for the drive to leave the roster.
func (c adminCall) awaitDrain(status dataplane.Status, d dataplane.DriveStatus) error {
	var failure error
	_, err := c.await(status, func(s dataplane.Status) (string, bool) {
		i := slices.IndexFunc(s.Drives, func(other dataplane.DriveStatus) bool { return other.ID == d.ID })
		switch {
		case i < 0:
			return "", true
		case !s.Drives[i].Draining:
			failure = errors.New("the drain was cancelled, so the drive must stay")
		case s.Repair.Running:
			return "Draining: " + progressText(s.Repair), false
		case s.Stale:
			return "Draining: finding what is on the drive", false
		case s.UnreadableExtents > 0 && s.Drives[i].StoredBytes > 0:
			failure = errors.New("the drain goes on, but may never end. " + s.Verdict)
		}
		return fmt.Sprintf("Draining: %s are left on the drive", sizeText(s.Drives[i].StoredBytes)), failure != nil
	})
	if err = cmp.Or(err, failure); err != nil {
		return err
	}
	return c.printf("%s is drained, and can be removed. Take it off the server's command line or config file.\n", driveName(d))
}

// findDrive takes a name for a folder first, and else for the start of a UUID.
func findDrive(drives []dataplane.DriveStatus, name string) (found dataplane.DriveStatus, err error) {
	dir, err := filepath.Abs(name)
	if err != nil {
		return found, err
	}
	matches, namesakes := 0, 0
	for _, d := range drives {
		if d.Dir == dir {
			namesakes++
		}
	}
	for _, d := range drives {
		switch {
		case d.Dir == dir && d.Node != "" && namesakes > 1:
			return found, fmt.Errorf("%d nodes have a drive %s; name it by its ID", namesakes, dir)
		case d.Dir == dir && d.ID == "":
			return found, fmt.Errorf("%s holds no member of the store; see 'penstock admin drive list'", dir)
		case d.Dir == dir:
			return d, nil
		case strings.HasPrefix(d.ID, strings.ToLower(name)):
			found, matches = d, matches+1
		}
	}
	switch matches {
	case 0:
		return found, fmt.Errorf("no drive has the folder or ID %q; see 'penstock admin drive list'", name)
	case 1:
		return found, nil
	}
	return found, fmt.Errorf("%d drives have an ID that starts with %q; give more of it", matches, name)
}

package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

// The exit statuses of fsck, besides 0.
const (
	fsckDamaged   = 1
	fsckUnchecked = 2
	fsckDegraded  = 3
)

func fsckCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "fsck [--json] DRIVE...",
		Short: "Check a stopped store, and name every object that is lost",
		Long: `Check every record and block of a stopped store, and name every object that is lost.
Nothing is changed. Give all the drives that are left, however few.

Exit status:
  0  sound
  1  something is lost or inconsistent
  2  the store could not be checked
  3  degraded: nothing is lost, but some protection is`,
		Example: "  penstock fsck /mnt/drive{1..6}",
		RunE:    func(cmd *cobra.Command, drives []string) error { return fsck(cmd, drives, asJSON) },
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return exitError{fsckUnchecked, cmd.Root().FlagErrorFunc()(cmd, err)}
	})
	return cmd
}

func fsck(cmd *cobra.Command, drives []string, asJSON bool) error {
	if len(drives) == 0 {
		return exitError{fsckUnchecked, errors.New("name the drive folders of a stopped server, as in: penstock fsck ./data")}
	}
	report, err := checkShowingProgress(cmd.ErrOrStderr(), drives)
	switch {
	case errors.Is(err, dataplane.ErrClusterCheck):
	case err != nil:
		err = fmt.Errorf("%s; fsck takes the drive folders of a stopped server", printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	case asJSON:
		err = printPrintableJSON(cmd.OutOrStdout(), report)
	default:
		_, err = io.WriteString(cmd.OutOrStdout(), reportText(report))
	}
	switch {
	case err != nil:
		return exitError{fsckUnchecked, err}
	case report.Verdict == dataplane.VerdictDamaged:
		return exitError{status: fsckDamaged}
	case report.Verdict == dataplane.VerdictDegraded:
		return exitError{status: fsckDegraded}
	}
	return nil
}

func checkShowingProgress(out io.Writer, drives []string) (dataplane.CheckReport, error) {
	progress := newProgressLine(out)
	defer progress.clear()
	return dataplane.Check(drives, func(stage string, doneBytes, totalBytes int64) {
		switch {
		case !progress.due():
		case totalBytes == 0:
			progress.show("Checking " + stage)
		default:
			progress.show("Checking " + stage + ": " + shareText(doneBytes, totalBytes))
		}
	})
}

func reportText(r dataplane.CheckReport) string {
	var b strings.Builder
	for _, warning := range r.Warnings {
		fmt.Fprintf(&b, "warning: %s\n", printable(warning))
	}
	for _, fault := range r.Faults {
		fmt.Fprintf(&b, "fault: %s\n", printable(fault))
	}
	lostUploads := 0
	for _, loss := range r.Lost {
		fmt.Fprintf(&b, "lost %s\n", lossText(loss))
		if loss.UploadID != "" {
			lostUploads++
		}
	}
	if b.Len() > 0 {
		b.WriteString("\n")
	}
	fmt.Fprintf(&b, "Drives:   %d of %d, layout %s\n", r.Drives-r.MissingDrives, r.Drives, r.Erasure)
	fmt.Fprintf(&b, "Metadata: %d of %d mirrors whole\n", r.Mirrors, r.WantedMirrors)
	fmt.Fprintf(&b, "Data:     %s in %d extents: %d degraded, %d lost; %d shards damaged\n", sizeText(r.DataBytes), r.Extents, r.DegradedExtents, r.LostExtents, r.DamagedShards)
	fmt.Fprintf(&b, "Objects:  %d: %d degraded, %d lost\n", r.Objects, r.DegradedObjects, len(r.Lost)-lostUploads)
	fmt.Fprintf(&b, "Uploads:  %d unfinished: %d degraded, %d lost\n", r.Uploads, r.DegradedUploads, lostUploads)
	return b.String() + "\n" + fsckAdvice(r) + "\n"
}

func fsckAdvice(r dataplane.CheckReport) string {
	switch {
	case r.Verdict == dataplane.VerdictSound:
		return "Sound: everything is readable and fully protected."
	case r.Verdict == dataplane.VerdictDegraded && r.MaybeStale:
		return "Degraded: all that this metadata names is readable. Bring back more drives before starting the server."
	case r.Verdict == dataplane.VerdictDegraded:
		return "Degraded, but nothing is lost. Start the server with an empty folder for each missing drive, and run 'penstock admin scrub'."
	case r.MissingDrives > 0:
		return "Damaged. Bring back what drives you can, and check again before giving anything up."
	}
	return "Damaged. Restore what is lost from another copy, and keep this report."
}

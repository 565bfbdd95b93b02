package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminStatusCommand(f *adminFlags) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether writes are taken, the drives, the data's protection, repair and scrub",
		Long: `Show whether writes are taken, the drives, the data's protection, and repair and scrub progress.

The exit status is 0 whenever the server answers. Scripts read the field "healthy" of --json.`,
		Args: cobra.NoArgs,
		RunE: f.run(func(c adminCall) error {
			status, err := c.client.Status(c.Context())
			switch {
			case err != nil:
				return err
			case asJSON:
				return printPrintableJSON(c.OutOrStdout(), status)
			}
			return c.printf("%s", statusText(status))
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func statusText(s dataplane.Status) string {
	var b strings.Builder
	b.WriteString(printable(s.Verdict) + "\n\n")
	if s.ClusterStatus != nil {
		b.WriteString(nodeTable(s.Nodes) + "\n")
	}
	b.WriteString(driveTable(s.Drives) + "\n")
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-12s%s\n", label+":", printable(fmt.Sprintf(format, args...)))
	}
	if s.ClusterStatus == nil {
		line("Layout", "%s, with %d of %d metadata mirrors", s.Erasure, s.Mirrors, s.WantedMirrors)
	} else {
		line("Layout", "%s over %d node(s), as node %.8s sees it", s.Erasure, len(s.Nodes), s.Node)
	}
	if s.SurveyedAt.IsZero() {
		line("Data", "not surveyed yet")
	} else {
		line("Data", "%s in %d extents, surveyed %s", sizeText(s.DataBytes), s.Extents, timeText(s.SurveyedAt))
		line("Protection", "%d extents degraded, %d unreadable, %d with less parity than the layout", s.DegradedExtents, s.UnreadableExtents, s.UnderprotectedExtents)
		line("Survives", "%s", survivalText(s))
	}
	line("Repair", "%s", progressText(s.Repair))
	line("Scrub", "%s", scrubText(s))
	if next := s.Scrub.NextAt; !next.IsZero() && !s.Scrub.Requested {
		line("Next scrub", "%s", timeText(next))
	}
	if q := s.Quarantine; q.Items > 0 {
		line("Quarantine", "%s in %d item(s) that no record names, kept for a day; 'penstock admin quarantine release' deletes them now", sizeText(q.Bytes), q.Items)
	}
	line("Reads", "%d shards mended since the start", s.MendedOnRead)
	for _, warning := range s.Warnings {
		line("Warning", "%s", warning)
	}
	return b.String()
}

func survivalText(s dataplane.Status) string {
	switch {
	case s.Stale:
		return "unknown until the survey has ended"
	case s.ClusterStatus == nil:
		return fmt.Sprintf("%d more failed drive(s)", s.Survives)
	}
	return fmt.Sprintf("%d more failed drive(s), or %d node(s)", s.Survives, s.SurvivesNodes)
}

func timeText(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

func progressText(p dataplane.Progress) string {
	switch {
	case !p.Running:
		return "idle"
	case p.RemainingSeconds == 0:
		return shareText(p.DoneBytes, p.TotalBytes)
	}
	return fmt.Sprintf("%s, about %v left", shareText(p.DoneBytes, p.TotalBytes), time.Duration(p.RemainingSeconds)*time.Second)
}

func scrubText(status dataplane.Status) string {
	s := status.Scrub
	found := fmt.Sprintf("%d shards damaged, %d mended, %d extents lost", s.Damaged, s.Mended, s.Lost)
	if s.MetadataFault != "" {
		found += "; metadata: " + printable(s.MetadataFault)
	}
	switch {
	case s.Running:
		return progressText(s.Progress) + "; " + found
	case s.Requested:
		return "about to begin"
	case s.StartedAt.IsZero():
		return "none yet"
	case s.EndedAt.IsZero():
		return "interrupted, and will resume; " + found
	}
	return fmt.Sprintf("checked %s by %s; %s", sizeText(s.DoneBytes), timeText(s.EndedAt), found)
}

func adminScrubCommand(f *adminFlags) *cobra.Command {
	var wait bool
	cmd := &cobra.Command{
		Use:   "scrub",
		Short: "Read every block and metadata mirror, and mend what is damaged",
		Args:  cobra.NoArgs,
		RunE:  f.run(func(c adminCall) error { return c.scrub(wait) }),
	}
	cmd.Flags().BoolVar(&wait, "wait", false, "show progress until the scrub ends, and fail if it finds data lost")
	return cmd
}

func (c adminCall) scrub(wait bool) error {
	status, err := c.client.StartScrub(c.Context())
	if err != nil {
		return err
	}
	if !wait {
		return c.printf("A scrub begins now, or after the one that is running. Follow it with 'penstock admin status'.\n")
	}
	status, err = c.await(status, func(s dataplane.Status) (string, bool) {
		return "Scrub: " + scrubText(s), !s.Scrub.Requested && !s.Scrub.Running && !s.Scrub.EndedAt.IsZero()
	})
	if err == nil {
		err = c.printf("Scrub: %s\n", scrubText(status))
	}
	if err == nil && (status.Scrub.Lost > 0 || status.Scrub.MetadataFault != "") {
		return errors.New(status.Verdict)
	}
	return err
}

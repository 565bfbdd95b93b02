package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/bench/ceiling"
	"github.com/penstock/penstock/erasure"
)

func benchCeilingCommand() *cobra.Command {
	var (
		cfg    ceiling.Config
		scheme string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "ceiling [flags] [DRIVE...]",
		Short: "Measure what this machine's drives, hashes and loopback allow",
		Long: `Measure what this machine's drives, hashes and loopback allow, and name the bottleneck.

Drives are measured together, on scratch files that are removed. Stored data is not touched.`,
		Example: "  penstock bench ceiling --erasure 4+2 /mnt/drive{1..6}",
		RunE: func(cmd *cobra.Command, drives []string) (err error) {
			if scheme != "" {
				if cfg.Erasure, err = erasure.ParseScheme(scheme); err != nil {
					return err
				}
			}
			ctx, stop := untilInterrupted(cmd.Context())
			defer stop()
			status := newStatusLine(cmd.ErrOrStderr())
			cfg.Drives, cfg.OnStep = drives, func(name string) { status.show("measuring " + name) }
			report, err := ceiling.Measure(ctx, cfg)
			status.clear()
			switch {
			case err != nil:
				return err
			case asJSON:
				return printBenchJSON(cmd.OutOrStdout(), report)
			}
			_, err = io.WriteString(cmd.OutOrStdout(), ceilingTable(report))
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&scheme, "erasure", "", "data and parity shards, as `K+M` (default: one that suits the drives)")
	flags.DurationVarP(&cfg.Duration, "duration", "d", time.Second, "length of each measurement")
	flags.BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}

func ceilingTable(r ceiling.Report) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%d cores, erasure %s, %s\n\n%-26s %9s\n", r.Cores, r.Erasure, r.Kernels, "Measured", "MiB/s")
	for _, m := range r.Measurements {
		fmt.Fprintf(&text, "%-26s %9.0f", m.Name, m.BytesPerSecond/(1<<20))
		if m.OperationsPerSecond > 0 {
			fmt.Fprintf(&text, "  %.0f operations/s", m.OperationsPerSecond)
		}
		text.WriteByte('\n')
	}
	fmt.Fprintf(&text, "\n%-26s %9s  Bottleneck\n", "Ceiling", "MiB/s")
	for _, l := range r.Limits {
		fmt.Fprintf(&text, "%-26s %9.0f  %s\n", l.Workload, l.BytesPerSecond/(1<<20), l.Bottleneck)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintf(&text, "\n%s\n", warning)
	}
	return text.String()
}

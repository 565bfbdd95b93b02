package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/perf"
)

// inconclusiveStatus lets a script tell a noisy machine from a slow binary.
const inconclusiveStatus = 3

type perfFlags struct {
	run        perf.Config
	out        string
	reportOnly bool
}

func perfCommand() *cobra.Command {
	var f perfFlags
	cmd := &cobra.Command{
		Use:   "perf (--base BINARY | --minio BINARY | --plain-base) [flags]",
		Short: "Compare this binary's speed with an older one's, or with MinIO's",
		Long: `Compare two servers' rate, CPU per operation, p99 latency and peak memory. They take turns,
and each sample runs on a fresh process with six temporary folders, on loopback.

Scenarios: ` + strings.Join(perf.ScenarioNames(), ", ") + `

The exit status is 0 for a pass, 1 for a regression, a missed target or an error, and 3 if the
samples were too noisy to tell.`,
		Example: "  penstock perf --base ./penstock-old\n  penstock perf --base ./penstock-old --scenario 'put-*' --max-rounds 30\n  penstock perf --minio ./minio --warp ./warp\n  penstock perf --cluster --minio ./minio --warp ./warp",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.compare(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.run.Base, "base", "", "`path` of the Penstock binary to compare with")
	flags.StringVar(&f.run.Head, "head", "", "`path` of the Penstock binary to judge (default: this one)")
	flags.BoolVar(&f.run.PlainBase, "plain-base", false, "run the base (default: the head) without notifications, to measure their cost in put-4k-notify")
	flags.StringVar(&f.run.MinIO, "minio", "", "`path` of a MinIO binary to compare with instead")
	flags.BoolVar(&f.run.Cluster, "cluster", false, "with --minio: three nodes of two drives each, Penstock's on a new PostgreSQL (default scenarios: put-4k, put-10m)")
	flags.StringVar(&f.run.PostgresDir, "postgres-bin", "", "`folder` with initdb and postgres, for --cluster (default: the installed ones)")
	flags.StringVar(&f.run.Warp, "warp", "", "`path` of a warp binary to make the load, except for select-* (default: the built-in generator)")
	flags.StringSliceVar(&f.run.Scenarios, "scenario", nil, "`names` or patterns of the scenarios to run (default: all)")
	flags.IntVar(&f.run.Rounds, "rounds", 0, "samples of each server per scenario (default 6, or 3 with --minio)")
	flags.IntVar(&f.run.MaxRounds, "max-rounds", 0, "most rounds for a scenario that stays undecided (default: 8 more than --rounds)")
	flags.DurationVar(&f.run.Duration, "duration", 0, "measured time per sample (default 1s, or 10s with --minio or --warp)")
	flags.StringToIntVar(&f.run.BudgetPercent, "budget", nil, "tolerated rise in cost, as `metric=percent`, for rate, cpu, p99 or memory")
	flags.Float64Var(&f.run.DriveMiBPerSecond, "drive-ceiling", 0, "the drive's write rate in `MiB/s`, for put-10m's target against MinIO")
	flags.StringVar(&f.run.Dir, "dir", "", "`folder` for the servers' temporary data (default: $TMPDIR)")
	flags.StringVar(&f.out, "out", "perf-report", "`folder` for report.json, report.html and report.md")
	flags.BoolVar(&f.reportOnly, "report-only", false, "exit with 0 whatever the verdict; errors still fail")
	return cmd
}

func (f *perfFlags) compare(cmd *cobra.Command) (err error) {
	if f.run.Head == "" {
		if f.run.Head, err = os.Executable(); err != nil {
			return err
		}
	}
	// A report that has nowhere to go should be found out before the minutes of measuring.
	if err := os.MkdirAll(f.out, 0o755); err != nil {
		return err
	}
	f.run.Progress = cmd.ErrOrStderr()
	ctx, restoreSignals := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	report, err := perf.Run(ctx, f.run)
	restoreSignals()
	if report == nil {
		return err
	}
	saveErr := report.Save(f.out)
	if len(report.Results) > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "\n%s", report.Markdown())
	}
	if err = errors.Join(err, saveErr); err != nil {
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Charts:", filepath.Join(f.out, "report.html"))
	switch {
	case f.reportOnly:
	case report.Verdict == perf.Regression:
		return errors.New("performance has regressed")
	case report.Verdict == perf.Missed:
		return errors.New("a target against MinIO is missed")
	case report.Verdict == perf.Inconclusive:
		fmt.Fprintln(cmd.ErrOrStderr(), "penstock: too noisy to tell; raise --max-rounds or --duration, or use a quieter machine")
		os.Exit(inconclusiveStatus)
	}
	return nil
}

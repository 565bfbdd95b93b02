// Package perf is the regression gate. It measures two servers in interleaved
// rounds, each sample on a fresh process and fresh folders, and compares rate,
// CPU per operation, p99 latency and peak memory. The base is an older
// Penstock, judged by budgets and confidence intervals, or MinIO, judged by
// targets. It measures on Linux only.
package perf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/bench"
)

// Config describes a run. It needs Head, and either Base or MinIO.
type Config struct {
	// Base, Head, MinIO and Warp are paths of binaries. Without Warp, and
	// for S3 Select, the load comes from package bench.
	Base, Head, MinIO, Warp string
	// PlainBase runs the base without notifications, so that put-4k-notify
	// measures what they cost. Base then defaults to Head.
	PlainBase bool
	// Cluster compares three nodes of Head, on a PostgreSQL of their own, with
	// three of MinIO. PostgresDir holds initdb and postgres; empty means to look for them.
	Cluster     bool
	PostgresDir string
	// Scenarios are names or patterns such as "put-*". None means all.
	Scenarios []string
	// A round is one sample of each server. Every scenario gets Rounds, and
	// one that the gate cannot decide gets up to MaxRounds. The defaults are
	// 6 and 8 more, or 3 against MinIO.
	Rounds, MaxRounds int
	// Duration is a sample's measured phase: by default 1 s, or 10 s with MinIO or Warp.
	Duration time.Duration
	// BudgetPercent overrides the budgets of rate, cpu, p99 and memory.
	BudgetPercent map[string]int
	// DriveMiBPerSecond is the write rate of the drive under Dir, if known.
	// One target against MinIO is also met by coming close to it.
	DriveMiBPerSecond float64
	// Dir is where the servers' folders are made; empty means os.TempDir.
	Dir string
	// Progress, if set, receives a line per sample.
	Progress io.Writer
}

// Run measures and judges. Any failed request is an error. Unless the Config
// is at fault, an error comes with a Report of what was measured before it.
// When Run returns, its servers have ended and their data is gone.
func Run(ctx context.Context, c Config) (*Report, error) {
	c.setDefaults()
	selected, err := selectScenarios(c.Scenarios)
	if c.Cluster {
		selected = withClusterTargets(selected)
	}
	if err = cmp.Or(err, c.check(), c.findBinaries()); err != nil {
		return nil, err
	}
	return c.run(ctx, selected, c.sample)
}

func (c *Config) setDefaults() {
	if c.PlainBase {
		c.Base = cmp.Or(c.Base, c.Head)
	}
	if c.Cluster && len(c.Scenarios) == 0 {
		c.Scenarios = []string{"put-4k", "put-10m"}
	}
	if c.MinIO != "" || c.Warp != "" {
		c.Duration = cmp.Or(c.Duration, 10*time.Second)
	}
	if c.MinIO != "" {
		c.Rounds = cmp.Or(c.Rounds, 3)
		c.MaxRounds = cmp.Or(c.MaxRounds, c.Rounds)
	}
	c.Duration = cmp.Or(c.Duration, time.Second)
	c.Rounds = cmp.Or(c.Rounds, 6)
	c.MaxRounds = cmp.Or(c.MaxRounds, c.Rounds+2*extraRounds)
	if c.Progress == nil {
		c.Progress = io.Discard
	}
}

const roundsLimit = 1000

func (c *Config) check() error {
	switch {
	case c.Head == "" || (c.Base == "") == (c.MinIO == ""):
		return errors.New("compare with either a base binary (--base) or MinIO (--minio)")
	case c.Cluster && c.MinIO == "" || !c.Cluster && c.PostgresDir != "":
		return errors.New("a cluster (--cluster) is compared with MinIO, and only a cluster has a PostgreSQL")
	case c.Duration < 0:
		return errors.New("the duration must be positive")
	case c.Rounds < 1 || c.MaxRounds < c.Rounds || c.MaxRounds > roundsLimit:
		return fmt.Errorf("rounds must be at least 1, and max rounds from that number to %d", roundsLimit)
	case c.Base != "" && (c.Rounds%2 != 0 || c.MaxRounds%2 != 0):
		return errors.New("the gate needs an even number of rounds, so that each binary goes first equally often")
	case c.MinIO != "" && (c.MaxRounds != c.Rounds || len(c.BudgetPercent) > 0):
		return errors.New("budgets and extra rounds apply to a base binary, not to MinIO")
	case c.DriveMiBPerSecond < 0 || math.IsNaN(c.DriveMiBPerSecond) || c.DriveMiBPerSecond > 0 && (c.MinIO == "" || c.Warp == ""):
		return errors.New("the drive ceiling must be positive, and applies only with both MinIO and warp")
	}
	for name, percent := range c.BudgetPercent {
		if percent < 1 || !slices.ContainsFunc(scenario{}.metrics(), func(m metric) bool { return m.name == name }) {
			return fmt.Errorf("budget %s=%d: want rate, cpu, p99 or memory, and a positive percentage", name, percent)
		}
	}
	return nil
}

// findBinaries makes the paths absolute, since each process runs in its own folder.
func (c *Config) findBinaries() (err error) {
	for _, path := range []*string{&c.Base, &c.Head, &c.MinIO, &c.Warp} {
		if *path == "" {
			continue
		}
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
		if _, err := exec.LookPath(*path); err != nil {
			return err
		}
	}
	return nil
}

// side is one of the two servers, by its name in reports.
type side string

const (
	baseSide side = "base"
	headSide side = "head"
)

var errNotInBase = errors.New(string(NotInBase))

type sampler func(context.Context, side, scenario) (Sample, error)

func (c *Config) run(ctx context.Context, selected []scenario, take sampler) (*Report, error) {
	report := newReport(c)
	defer func() { report.Seconds = time.Since(report.Started).Seconds() }()
	for _, s := range selected {
		if s.notifies() && c.MinIO != "" {
			continue // There is no target against MinIO.
		}
		result := Result{Scenario: s.name}
		if c.usesWarp(s) {
			result.WarpArguments = strings.Join(s.warpArguments(), " ")
		}
		for _, rounds := range c.looks() {
			err := c.sampleUpTo(ctx, rounds, s, take, &result)
			if errors.Is(err, errNotInBase) {
				fmt.Fprintf(c.Progress, "%s: not in the base, which answers its feature with status 501; left out\n", s.name)
				result.Verdict = NotInBase
				break
			}
			if err != nil {
				report.Verdict, report.Error = Failed, err.Error()
				return report, err
			}
			if c.judge(s, &result, len(selected)); result.Verdict != Inconclusive {
				break
			}
		}
		report.Results = append(report.Results, result)
		report.Verdict = gravest(report.Verdict, result.Verdict)
	}
	return report, nil
}

// sampleUpTo runs rounds in ABBA order, in which a steady drift favours neither side.
func (c *Config) sampleUpTo(ctx context.Context, rounds int, s scenario, take sampler, r *Result) error {
	for round := len(r.Base); round < rounds; round++ {
		order := []side{baseSide, headSide}
		if round%2 == 1 {
			slices.Reverse(order)
		}
		for _, who := range order {
			label := fmt.Sprintf("%s, round %d, %s", s.name, round+1, who)
			sample, err := take(ctx, who, s)
			err = cmp.Or(context.Cause(ctx), err)
			if who == baseSide && c.MinIO == "" && (errors.Is(err, bench.ErrNoSelect) || errors.Is(err, bench.ErrNoNotifications)) {
				return errNotInBase
			}
			if err != nil {
				return fmt.Errorf("%s: %w", label, err)
			}
			var figures []string
			for _, m := range s.metrics() {
				value := m.of(sample)
				if !(value > 0) || math.IsInf(value, 0) {
					return fmt.Errorf("%s: measured no %s; try a longer duration", label, m.name)
				}
				figures = append(figures, m.name+" "+quantity(value, m.unit))
			}
			fmt.Fprintf(c.Progress, "%s: %s\n", label, strings.Join(figures, ", "))
			if who == baseSide {
				r.Base = append(r.Base, sample)
			} else {
				r.Head = append(r.Head, sample)
			}
		}
	}
	return nil
}

func (c *Config) judge(s scenario, r *Result, scenarioCount int) {
	r.Comparisons, r.Verdict = nil, Measured
	metrics := c.judgedMetrics(s)
	for _, m := range metrics {
		var judged Comparison
		if c.MinIO != "" {
			judged = c.judgeTarget(s, m, r)
		} else {
			judged = c.judgeRegression(m, r, scenarioCount*len(metrics))
		}
		r.Comparisons, r.Verdict = append(r.Comparisons, judged), gravest(r.Verdict, judged.Verdict)
	}
}

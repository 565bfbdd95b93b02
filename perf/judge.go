package perf

import (
	"math"
	"slices"
)

// Verdict is the judgement of a metric, a scenario or a run.
type Verdict string

// The verdicts. A scenario or run has the gravest of its parts' verdicts.
const (
	// NotInBase is a scenario left out because the base binary lacks its feature.
	NotInBase Verdict = "not in the base"
	// Measured is a comparison with MinIO to which no target applies.
	Measured Verdict = "measured"
	// Pass is a cost shown to be within its budget, or a target that holds.
	Pass Verdict = "pass"
	// Inconclusive is a result too noisy to be a Pass or a Regression.
	Inconclusive Verdict = "inconclusive"
	// Missed is a target against MinIO that does not hold.
	Missed Verdict = "missed"
	// Regression is a cost that surely rose, by an estimate past its budget.
	Regression Verdict = "regression"
	// Failed is a run that an error or an interruption cut short.
	Failed Verdict = "failed"
)

func gravest(a, b Verdict) Verdict {
	order := []Verdict{NotInBase, Measured, Pass, Inconclusive, Missed, Regression, Failed}
	if slices.Index(order, b) > slices.Index(order, a) {
		return b
	}
	return a
}

// Comparison is one metric of one scenario. Every ratio is head over base.
type Comparison struct {
	Metric         string `json:"metric"`
	Unit           string `json:"unit"`
	HigherIsBetter bool   `json:"higher_is_better"`
	// Base and Head hold the metric's value in each round.
	Base []float64 `json:"base"`
	Head []float64 `json:"head"`
	// Ratio is the geometric mean of the rounds' ratios in the gate, and the
	// ratio of the medians against MinIO.
	Ratio float64 `json:"ratio"`
	// Low and High bound the gate's confidence interval.
	Low  float64 `json:"low,omitempty"`
	High float64 `json:"high,omitempty"`
	// Bound is the worst ratio that the gate finds plausible for this metric
	// taken alone. A Pass needs it within the Limit.
	Bound float64 `json:"bound,omitempty"`
	// Limit is the budget or target, as the worst acceptable ratio.
	Limit   float64 `json:"limit,omitempty"`
	Verdict Verdict `json:"verdict"`
}

func (m metric) compare(r *Result) Comparison {
	return Comparison{Metric: m.name, Unit: m.unit, HigherIsBetter: m.higherIsBetter, Base: m.values(r.Base), Head: m.values(r.Head)}
}

// errorRate bounds the chance that a run of equal binaries reports any
// regression, and the chance that a metric past its budget passes.
const errorRate = 0.05

// extraRounds are added between two looks at an undecided scenario.
const extraRounds = 4

// looks returns the numbers of rounds after which a scenario is judged.
func (c *Config) looks() (rounds []int) {
	for n := c.Rounds; n < c.MaxRounds; n += extraRounds {
		rounds = append(rounds, n)
	}
	return append(rounds, c.MaxRounds)
}

// judgeRegression compares one of a run's comparisons with its budget.
//
// Any comparison at any look can raise an alarm, so they all share errorRate.
// A run passes only if every comparison does, which needs no such correction:
// there only the looks share it.
func (c *Config) judgeRegression(m metric, r *Result, comparisons int) Comparison {
	out := m.compare(r)
	e := estimateLogRatio(out.Base, out.Head)
	perLook := errorRate / float64(len(c.looks()))
	alarmMargin, passMargin := e.margin(perLook/float64(comparisons)), e.margin(perLook)
	percent, set := c.BudgetPercent[m.name]
	if !set {
		percent = m.budgetPercent
	}
	budget, worse := math.Log1p(float64(percent)/100), 1.0
	if m.higherIsBetter {
		worse = -1
	}
	out.Ratio, out.Low, out.High = finiteExp(e.mean), finiteExp(e.mean-alarmMargin), finiteExp(e.mean+alarmMargin)
	out.Bound, out.Limit = finiteExp(e.mean+worse*passMargin), finiteExp(worse*budget)
	switch rise := worse * e.mean; {
	case rise > alarmMargin && rise > budget:
		out.Verdict = Regression
	case rise+passMargin <= budget:
		out.Verdict = Pass
	default:
		out.Verdict = Inconclusive
	}
	return out
}

// judgeTarget compares medians with MinIO's. The targets are set for warp's load,
// where warp has one.
func (c *Config) judgeTarget(s scenario, m metric, r *Result) Comparison {
	out := m.compare(r)
	out.Ratio, out.Verdict = median(out.Head)/median(out.Base), Measured
	if m.target == 0 || c.Warp == "" && !s.selects() || s.clustered && m.name != "rate" {
		return out
	}
	out.Limit, out.Verdict = m.target, Missed
	if m.higherIsBetter && s.ceilingShare > 0 && c.DriveMiBPerSecond > 0 {
		ceiling := c.DriveMiBPerSecond * dataShards / driveCount
		out.Limit = min(out.Limit, s.ceilingShare*ceiling/median(out.Base))
	}
	if m.higherIsBetter && out.Ratio >= out.Limit || !m.higherIsBetter && out.Ratio <= out.Limit {
		out.Verdict = Pass
	}
	return out
}

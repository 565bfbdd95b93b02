package perf

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// machine makes up samples. Each metric has its own log-normal noise.
type machine struct {
	random *rand.Rand
	noise  float64
	// drift slows every sample by this factor over the one before.
	drift float64
	// plant changes head's samples.
	plant func(scenario, *Sample)
	order []string
}

func (m *machine) sample(_ context.Context, who side, s scenario) (Sample, error) {
	m.order = append(m.order, string(who))
	slow := math.Pow(1+m.drift, float64(len(m.order)))
	noisy := func(v, scale float64) float64 { return v * math.Exp(m.random.NormFloat64()*m.noise*scale) }
	v := Sample{Operations: 1000, Bytes: 1000 * mib, Seconds: noisy(slow, 1), CPUSeconds: noisy(slow, 1), P99Millis: noisy(10, 3), PeakBytes: int64(noisy(100*mib, 1))}
	if who == headSide && m.plant != nil {
		m.plant(s, &v)
	}
	return v, nil
}

func (m *machine) run(t *testing.T, c Config, selected []scenario) *Report {
	t.Helper()
	if m.random == nil {
		m.random = rand.New(rand.NewPCG(1, 2))
	}
	m.order = nil
	c.setDefaults()
	report, err := c.run(t.Context(), selected, m.sample)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

const runs = 1500

// shares runs the whole gate many times, and returns how often each verdict came.
func (m *machine) shares(t *testing.T, c Config) map[Verdict]float64 {
	shares := map[Verdict]float64{}
	for range runs {
		shares[m.run(t, c, scenarios()).Verdict] += 1. / runs
	}
	t.Logf("noise %v: %v", m.noise, shares)
	return shares
}

func slowing(name string, factor float64) func(scenario, *Sample) {
	return func(s scenario, v *Sample) {
		if s.name == name {
			v.Seconds *= factor
			v.CPUSeconds *= factor
		}
	}
}

func TestEqualBinariesPassOnAFairlyQuietMachine(t *testing.T) {
	// A run passes only if every scenario does, so the bound is per scenario.
	wanted := math.Pow(0.987, float64(len(scenarios())))
	if s := (&machine{noise: 0.05}).shares(t, Config{}); s[Pass] < wanted || s[Regression] > 0.01 {
		t.Errorf("verdicts %v", s)
	}
}

func TestFalseAlarmsStayRareUnderHeavyNoise(t *testing.T) {
	// The gate spends most of its error rate, so it takes many runs to show that it keeps to it.
	m, alarms := &machine{noise: 0.5}, 0.0
	const batches = 3
	for range batches {
		s := m.shares(t, Config{})
		if alarms += s[Regression] / batches; s[Pass] > 0 {
			t.Errorf("verdicts %v", s)
		}
	}
	if alarms > errorRate {
		t.Errorf("false alarms in %.4f of the runs", alarms)
	}
}

func TestASlowdownOf15PercentInOneScenarioIsCaught(t *testing.T) {
	if s := (&machine{noise: 0.05, plant: slowing("stat", 1.15)}).shares(t, Config{}); s[Regression] < 0.97 || s[Pass] > 0 {
		t.Errorf("verdicts %v", s)
	}
}

func TestACostJustPastItsBudgetRarelyPasses(t *testing.T) {
	plant := func(s scenario, v *Sample) {
		if s.name == "stat" {
			v.CPUSeconds *= 1.101
		}
	}
	if s := (&machine{noise: 0.05, plant: plant}).shares(t, Config{}); s[Pass] > errorRate {
		t.Errorf("verdicts %v", s)
	}
}

func TestEachMetricIsJudgedInItsOwnDirection(t *testing.T) {
	for i, scale := range []func(*Sample, float64){
		func(v *Sample, f float64) { v.Seconds *= f },
		func(v *Sample, f float64) { v.CPUSeconds *= f },
		func(v *Sample, f float64) { v.P99Millis *= f },
		func(v *Sample, f float64) { v.PeakBytes = int64(float64(v.PeakBytes) * f) },
	} {
		for factor, want := range map[float64]Verdict{0.5: Pass, 1.05: Pass, 2: Regression} {
			m := machine{noise: 0.001, plant: func(_ scenario, v *Sample) { scale(v, factor) }}
			report := m.run(t, Config{}, scenarios()[:1])
			if got := report.Results[0].Comparisons[i]; got.Verdict != want || report.Verdict != want {
				t.Errorf("%s at %v times the cost: %s, and %s in all; want %s", got.Metric, factor, got.Verdict, report.Verdict, want)
			}
		}
	}
}

func TestABudgetCanBeTightened(t *testing.T) {
	m := machine{noise: 0.001, plant: slowing("put-4k", 1.05)}
	if got := m.run(t, Config{BudgetPercent: map[string]int{"cpu": 2}}, scenarios()[:1]).Verdict; got != Regression {
		t.Errorf("verdict %s", got)
	}
}

func TestABBAOrderCancelsASteadyDrift(t *testing.T) {
	m := machine{drift: 0.02}
	report := m.run(t, Config{Rounds: 4, MaxRounds: 4}, scenarios()[:1])
	if got := strings.Join(m.order, " "); got != "base head head base base head head base" {
		t.Errorf("order %s", got)
	}
	near(t, "ratio of rates", report.Results[0].Comparisons[0].Ratio, 1, 1e-9)
}

func TestOnlyUndecidedScenariosGetExtraRounds(t *testing.T) {
	for noise, want := range map[float64]int{0.001: 6, 1: 14} {
		if got := len((&machine{noise: noise}).run(t, Config{}, scenarios()[:1]).Results[0].Head); got != want {
			t.Errorf("%d rounds at noise %v, want %d", got, noise, want)
		}
	}
}

func TestAFailedOrEmptySampleFailsTheRunAndKeepsEarlierResults(t *testing.T) {
	for want, failure := range map[string]error{"3 requests failed": errors.New("3 requests failed"), "measured no rate": nil} {
		m, c := machine{random: rand.New(rand.NewPCG(1, 2))}, Config{}
		c.setDefaults()
		report, err := c.run(t.Context(), scenarios(), func(ctx context.Context, who side, s scenario) (Sample, error) {
			if s.name == "put-256k" {
				return Sample{}, failure
			}
			return m.sample(ctx, who, s)
		})
		if err == nil || !strings.Contains(err.Error(), want) || report.Verdict != Failed || len(report.Results) != 1 {
			t.Errorf("error %v, verdict %s, %d results", err, report.Verdict, len(report.Results))
		}
	}
}

func TestTargetsAgainstMinIO(t *testing.T) {
	// MinIO moves 1,000 MiB/s. Penstock is short of put-10m's 1.7 times that.
	m := machine{plant: func(_ scenario, v *Sample) {
		v.Seconds, v.CPUSeconds, v.P99Millis, v.PeakBytes = 1/1.5, 0.2, 5, 40*mib
	}}
	for _, c := range []struct {
		config Config
		want   Verdict
		cell   string
	}{
		{Config{MinIO: "m"}, Measured, "| 1.5× "},
		{Config{MinIO: "m", Warp: "w"}, Missed, "| 1.5× (≥ 1.7× MISSED) "},
		{Config{MinIO: "m", Warp: "w", DriveMiBPerSecond: 2600}, Missed, "| 1/5 (≤ 1/4 holds) "},
		{Config{MinIO: "m", Warp: "w", DriveMiBPerSecond: 2400}, Pass, "| 1.5× (≥ 1.44× holds) "},
	} {
		report := m.run(t, c.config, scenarios()[2:3])
		if report.Verdict != c.want || !strings.Contains(report.Markdown(), c.cell) {
			t.Errorf("want %s and %q in\n%s", c.want, c.cell, report.Markdown())
		}
	}
}

func TestBadSettingsAreRefusedBeforeAnythingRuns(t *testing.T) {
	for want, c := range map[string]Config{
		"either":                 {},
		"or MinIO":               {Base: "b", MinIO: "m"},
		"even number":            {Base: "b", Rounds: 3},
		"at least 1":             {Base: "b", Rounds: -2},
		"max rounds":             {Base: "b", MaxRounds: 2},
		"duration":               {Base: "b", Duration: -time.Second},
		"budget speed=5":         {Base: "b", BudgetPercent: map[string]int{"speed": 5}},
		"not to MinIO":           {MinIO: "m", MaxRounds: 9},
		"drive ceiling":          {Base: "b", DriveMiBPerSecond: 1},
		`matches "pt*"`:          {Base: "b", Scenarios: []string{"put-*", "pt*"}},
		"no such file or direct": {Base: "absent"},
	} {
		c.Head = "h"
		if report, err := Run(t.Context(), c); report != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func TestClustersAreJudgedByTheirRateAlone(t *testing.T) {
	selected, err := selectScenarios([]string{"put-4k", "put-10m"})
	if err != nil {
		t.Fatal(err)
	}
	c := Config{Head: "h", MinIO: "m", Warp: "w", Cluster: true}
	c.setDefaults()
	report, err := c.run(t.Context(), withClusterTargets(selected), func(_ context.Context, who side, _ scenario) (Sample, error) {
		seconds := map[side]float64{baseSide: 2, headSide: 1}[who]
		return Sample{Operations: 1, Bytes: 1, Seconds: seconds, CPUSeconds: 1, P99Millis: 1, PeakBytes: 1}, nil
	})
	if err != nil || report.Results[0].Verdict != Missed || report.Results[1].Verdict != Pass {
		t.Fatalf("at twice MinIO's rate, want put-4k missed and put-10m passed, got %v:\n%s", err, report.Markdown())
	}
}

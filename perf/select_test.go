package perf

import (
	"context"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/penstock/penstock/bench"
)

func TestSelectHasItsRateTargetWithOrWithoutWarpAndNoneForCPU(t *testing.T) {
	selected, err := selectScenarios([]string{"select-*"})
	if err != nil {
		t.Fatal(err)
	}
	for _, warp := range []string{"", "w"} {
		for rate, want := range map[float64]Verdict{2.9: Missed, 3.1: Pass} {
			m := machine{plant: func(_ scenario, v *Sample) { v.Seconds, v.CPUSeconds, v.PeakBytes = 1/rate, 9, 40*mib }}
			report := m.run(t, Config{MinIO: "m", Warp: warp}, selected)
			if r := report.Results[1]; report.Verdict != want || r.WarpArguments != "" || !strings.Contains(report.Markdown(), "| 9×  ") {
				t.Errorf("want %s in\n%s", want, report.Markdown())
			}
		}
	}
}

func TestOnlyABasePenstockMayLackSelect(t *testing.T) {
	for _, c := range []struct {
		config  Config
		lacking side
		want    Verdict
	}{{Config{Base: "b"}, baseSide, Pass}, {Config{Base: "b"}, headSide, Failed}, {Config{MinIO: "m"}, baseSide, Failed}} {
		m := machine{random: rand.New(rand.NewPCG(1, 2))}
		c.config.setDefaults()
		report, err := c.config.run(t.Context(), scenarios(), func(ctx context.Context, who side, s scenario) (Sample, error) {
			if s.selects() && who == c.lacking {
				return Sample{}, bench.ErrNoSelect
			}
			return m.sample(ctx, who, s)
		})
		if report.Verdict != c.want || (err == nil) != (c.want == Pass) || err == nil && strings.Count(report.Markdown(), "not in the base") != 2 {
			t.Errorf("%+v: error %v\n%s", c, err, report.Markdown())
		}
		if err := report.Save(t.TempDir()); err != nil {
			t.Error(err)
		}
	}
}

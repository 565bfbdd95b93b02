package perf

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// The plots' extents within the view boxes that html.go declares.
const (
	ratioLeft, ratioRight, ratioTop, ratioRowHeight = 70.0, 690.0, 18.0, 26.0
	roundsLeft, roundsRight                         = 46.0, 212.0
	roundsTop, roundsBottom                         = 26.0, 112.0
)

type section struct {
	Result
	Ticks  []tick
	Ratios []ratioRow
}

type tick struct {
	X     float64
	Label string
}

// ratioRow is a ratio, its interval, and the zone past its limit.
type ratioRow struct {
	Comparison
	Label                               string
	Y, X, LowX, HighX, ZoneX, ZoneWidth float64
}

// roundsChart shows a metric's samples, on an axis that starts at zero.
type roundsChart struct {
	Title, Top             string
	Count                  int
	BasePoints, HeadPoints string
}

// plotRatios lays out a logarithmic axis around 1. Intervals are cut at its ends.
func (s *section) plotRatios(minio bool) {
	label, ticks := change, []float64{0.6, 0.8, 1, 1.25, 1.6}
	if minio {
		label, ticks = factor, []float64{0.01, 0.1, 1, 10, 100}
	}
	span := math.Log(ticks[len(ticks)-1])
	for _, c := range s.Comparisons {
		span = max(span, math.Abs(math.Log(c.Ratio)))
	}
	x := func(ratio float64) float64 {
		share := min(max(math.Log(ratio)/(1.2*span), -1), 1)
		return math.Round(ratioLeft + (share+1)/2*(ratioRight-ratioLeft))
	}
	for _, ratio := range ticks {
		s.Ticks = append(s.Ticks, tick{x(ratio), label(ratio)})
	}
	for i, c := range s.Comparisons {
		row := ratioRow{Comparison: c, Label: label(c.Ratio), Y: ratioTop + float64(i)*ratioRowHeight, X: x(c.Ratio), LowX: x(c.Low), HighX: x(c.High)}
		switch {
		case c.Verdict == Measured:
		case c.HigherIsBetter:
			row.ZoneX, row.ZoneWidth = ratioLeft, x(c.Limit)-ratioLeft
		default:
			row.ZoneX, row.ZoneWidth = x(c.Limit), ratioRight-x(c.Limit)
		}
		s.Ratios = append(s.Ratios, row)
	}
}

func plotRounds(c Comparison) roundsChart {
	top := max(slices.Max(c.Base), slices.Max(c.Head))
	points := func(values []float64) string {
		var b strings.Builder
		for i, v := range values {
			x := roundsLeft + (float64(i)+0.5)/float64(len(values))*(roundsRight-roundsLeft)
			point := fmt.Sprintf("%.1f,%.1f ", x, roundsBottom-v/top*(roundsBottom-roundsTop))
			// Twice, so that a lone point still makes a line, with round ends.
			b.WriteString(point + point)
		}
		return b.String()
	}
	return roundsChart{Title: c.Metric + ", " + c.Unit, Top: number(top), Count: len(c.Base), BasePoints: points(c.Base), HeadPoints: points(c.Head)}
}

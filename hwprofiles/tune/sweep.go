package tune

import (
	"fmt"
	"slices"
)

const (
	// rounds of all candidates in turn keep a passing disturbance from
	// favouring one of them.
	rounds = 3
	// tolerancePercent is how far below the best a figure still counts as equal.
	tolerancePercent = 5
	// noisyPercent is the spread of one candidate's runs that earns a warning.
	noisyPercent = 30
)

// sweep tries values of one key.
type sweep struct {
	key, unit  string
	candidates []int
	label      func(candidate int) string
	measure    func(candidate int) (float64, error)
}

// try returns each candidate's median, and notes the figures under the key.
func (t *tuner) try(s sweep) ([]float64, error) {
	runs := make([][]float64, len(s.candidates))
	for round := range rounds {
		for i, candidate := range s.candidates {
			figure, err := s.measure(candidate)
			if err != nil {
				return nil, fmt.Errorf("measuring %s: %w", s.key, err)
			}
			runs[i] = append(runs[i], figure)
			t.report("%-14s round %d of %d  %8s %9.0f %s", s.key, round+1, rounds, s.label(candidate), figure, s.unit)
		}
	}
	medians, noisy := make([]float64, len(runs)), 0
	for i, figures := range runs {
		slices.Sort(figures)
		least, most := figures[0], figures[rounds-1]
		medians[i] = figures[rounds/2]
		t.note(s.key, "%8s %9.0f %s (%.0f to %.0f)", s.label(s.candidates[i]), medians[i], s.unit, least, most)
		if most-least > medians[i]*noisyPercent/100 {
			noisy++
		}
	}
	if 2*noisy > len(runs) {
		t.warn("the runs for %s differ by over %d%%; tune for longer, on an idle machine", s.key, noisyPercent)
	}
	return medians, nil
}

// firstGood returns the first candidate whose figure is about as high as any.
func (t *tuner) firstGood(s sweep) (int, error) {
	medians, err := t.try(s)
	if err != nil {
		return 0, err
	}
	enough := slices.Max(medians) * (100 - tolerancePercent) / 100
	return s.candidates[slices.IndexFunc(medians, func(m float64) bool { return m >= enough })], nil
}

// doublings returns least, and its doublings up to most.
func doublings(least int, most int64) []int {
	values := []int{least}
	for n := 2 * least; int64(n) <= most; n *= 2 {
		values = append(values, n)
	}
	return values
}

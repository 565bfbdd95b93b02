package perf

import (
	"math"
	"slices"
)

func median(values []float64) float64 {
	v := slices.Sorted(slices.Values(values))
	return (v[(len(v)-1)/2] + v[len(v)/2]) / 2
}

// estimate is the mean of paired log ratios. Pairing cancels the noise that
// two neighbouring samples share, and logarithms treat a halving like a doubling.
type estimate struct {
	mean, standardError float64
	pairs               int
}

// estimateLogRatio estimates log(head/base) from two pairs or more.
func estimateLogRatio(base, head []float64) estimate {
	e, n := estimate{pairs: len(base)}, float64(len(base))
	for i := range base {
		e.mean += math.Log(head[i]/base[i]) / n
	}
	var squares float64
	for i := range base {
		d := math.Log(head[i]/base[i]) - e.mean
		squares += d * d
	}
	e.standardError = math.Sqrt(squares / (n - 1) / n)
	return e
}

// margin is the distance that the mean overshoots the truth by with the given chance.
func (e estimate) margin(chance float64) float64 {
	return studentQuantile(1-chance, e.pairs-1) * e.standardError
}

// studentQuantile inverts Student's t distribution, for p of a half or more.
// It bisects over the angle atan(t/√degrees), which has a finite range.
func studentQuantile(p float64, degrees int) float64 {
	low, high := 0.0, math.Pi/2
	for range 50 {
		if angle := (low + high) / 2; studentCentralMass(angle, degrees) < 2*p-1 {
			low = angle
		} else {
			high = angle
		}
	}
	return math.Sqrt(float64(degrees)) * math.Tan(low)
}

// studentCentralMass is the chance that |t| stays under √degrees·tan(angle).
// For whole degrees of freedom that is a finite series in the angle's cosine.
func studentCentralMass(angle float64, degrees int) float64 {
	sin, cos := math.Sincos(angle)
	odd := degrees % 2
	sum, term := 0.0, 1.0
	for power := odd; power <= degrees-2; power += 2 {
		sum += term
		term *= cos * cos * float64(power+1) / float64(power+2)
	}
	if odd == 1 {
		return (angle + sin*cos*sum) * 2 / math.Pi
	}
	return sin * sum
}
